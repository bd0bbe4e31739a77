"use strict";
const episodes = JSON.parse(document.getElementById("replays").textContent);
const [chooser, button, slider, clock, sides] = ["episode", "play", "time", "clock", "sides"].map((id) => document.getElementById(id));
const FRAME_MS = {{ frame_ms }}, SPAN_M = 110;
let timer = null;

function element(parent, tag, text) {
  const made = parent.appendChild(document.createElement(tag));
  made.textContent = text || "";
  return made;
}

function draw(canvas, side, index) {
  const frame = side.frames[Math.min(index, side.frames.length - 1)];
  const pen = canvas.getContext("2d"), scale = canvas.width / SPAN_M, left = frame.cars[0][0] - 0.22 * SPAN_M;
  const middle = (side.lanes[0][0] + side.lanes[side.lanes.length - 1][0]) / 2;
  pen.resetTransform();
  pen.fillStyle = "#1c2524";
  pen.fillRect(0, 0, canvas.width, canvas.height);
  pen.setTransform(scale, 0, 0, -scale, -left * scale, canvas.height / 2 + middle * scale);
  for (const [centre, width, start, end] of side.lanes) {
    const from = Math.max(start, left), to = Math.min(end, left + SPAN_M);
    pen.fillStyle = "#30353e";
    if (from < to) pen.fillRect(from, centre - width / 2, to - from, width + 0.1);
    pen.fillStyle = "#969ba3";
    for (let x = Math.floor(from / 12) * 12; x < to && centre !== side.lanes[0][0]; x += 12) pen.fillRect(x, centre + width / 2, 3, 0.15);
  }
  const trace = (points, colour) => {
    pen.beginPath();
    points.forEach(([x, y]) => pen.lineTo(x, y));
    Object.assign(pen, { strokeStyle: colour, lineWidth: 0.3 }).stroke();
  };
  frame.forecasts.forEach((path) => trace(path, "#ffb740"));
  trace(frame.plan, "#4ade80");
  frame.cars.forEach(([x, y, heading, , length, width], car) => {
    pen.save();
    pen.translate(x, y);
    pen.rotate(heading);
    pen.fillStyle = car ? "#b0bac8" : frame.ending ? "#ff5c5c" : "#4ade80";
    pen.fillRect(-length / 2, -width / 2, length, width);
    pen.restore();
  });
  pen.fillStyle = "#ff6ec7";
  frame.detections.forEach(([x, y]) => pen.fillRect(x - 0.35, y - 0.35, 0.7, 0.7));
  pen.resetTransform();
  Object.assign(pen, { font: "26px sans-serif", fillStyle: frame.ending ? "#ff5c5c" : "#eceff4" });
  pen.fillText(`${frame.cars[0][3].toFixed(1)} m/s  ${frame.ending}`, 14, 32);
}

function show() {
  const index = Number(slider.value);
  episodes[chooser.selectedIndex].sides.forEach((side, i) => draw(sides.querySelectorAll("canvas")[i], side, index));
  clock.textContent = `${((index * FRAME_MS) / 1000).toFixed(1)} s`;
}

function pause() {
  clearInterval(timer);
  timer = null;
  button.textContent = "Play";
}

function choose() {
  const chosen = episodes[chooser.selectedIndex];
  pause();
  sides.replaceChildren();
  for (const side of chosen.sides) {
    const box = element(sides, "div");
    element(box, "strong", side.predictor);
    element(box, "span", `: ${side.outcome}`);
    Object.assign(element(box, "canvas"), { width: 1100, height: 120 + 37 * side.lanes.length });
    element(box, "code", side.command);
  }
  slider.max = Math.max(...chosen.sides.map((side) => side.frames.length)) - 1;
  slider.value = 0;
  show();
}

button.onclick = () => {
  if (timer) return pause();
  if (slider.value === slider.max) slider.value = 0;
  button.textContent = "Pause";
  timer = setInterval(() => {
    slider.stepUp();
    show();
    if (slider.value === slider.max) pause();
  }, FRAME_MS);
};
slider.oninput = show;
chooser.onchange = choose;
choose();
