"""The engines that move traffic."""
