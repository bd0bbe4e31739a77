"""The four drivers that UN Regulation 157 is discussed with. They see the truth, and only brake."""
