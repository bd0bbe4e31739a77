"use strict";
const episodes = JSON.parse(document.getElementById("replays").textContent);
const [chooser, button, slider, clock, sides] = ["episode", "play", "time", "clock", "sides"].map((id) => document.getElementById(id));
const FRAME_MS = {{ frame_ms }}, SPAN_M = 110;
const REGION_90 = Math.sqrt(-2 * Math.log(0.1)), TIMELINE = { height: 250, left: 90, top: 34, row: 108, plot: 70 };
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
  pen.fillStyle = "#ffb74030";
  for (const [x, y, xx, xy, yy] of frame.regions || []) {
    const mean = (xx + yy) / 2, spread = Math.hypot((xx - yy) / 2, xy);
    const [long, short] = [mean + spread, mean - spread].map((each) => REGION_90 * Math.sqrt(Math.max(each, 0)));
    pen.beginPath();
    pen.ellipse(x, y, long, short, Math.atan2(2 * xy, xx - yy) / 2, 0, 2 * Math.PI);
    pen.fill();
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
  pen.fillStyle = "#ffffff";
  for (const [x, y] of (frame.futures || []).flat()) pen.fillRect(x - 0.22, y - 0.22, 0.44, 0.44);
  pen.fillStyle = "#ff6ec7";
  frame.detections.forEach(([x, y]) => pen.fillRect(x - 0.35, y - 0.35, 0.7, 0.7));
  pen.resetTransform();
  Object.assign(pen, { font: "26px sans-serif", fillStyle: frame.ending ? "#ff5c5c" : "#eceff4" });
  pen.fillText(`${frame.cars[0][3].toFixed(1)} m/s  ${frame.ending}`, 14, 32);
}

function chart(canvas, side, all, index) {
  const pen = canvas.getContext("2d"), { left, top, row, plot } = TIMELINE;
  const xOf = (step) => left + ((canvas.width - left - 10) * step) / Math.max(slider.max, 1);
  const panels = [["speed, m/s", [[0, "#15803d"], [1, "#566070"]]], ["gap, m", [[2, "#0072b2"]]]];
  pen.clearRect(0, 0, canvas.width, canvas.height);
  pen.font = "24px sans-serif";
  panels.forEach(([title, lines], place) => {
    const values = all.flatMap((each) => each.timeline.flatMap((moment) => lines.map(([column]) => moment[column] || 0)));
    const most = 5 * Math.ceil(Math.max(...values, 1) / 5), floor = top + place * row + plot;
    Object.assign(pen, { fillStyle: "#f2f6fa" }).fillRect(left, floor - plot, xOf(slider.max) - left, plot);
    Object.assign(pen, { fillStyle: "#566070", textAlign: "left" }).fillText(title, left, floor - plot - 8);
    Object.assign(pen, { textAlign: "right" }).fillText("0", left - 10, floor + 6);
    pen.fillText(most, left - 10, floor - plot + 14);
    for (const [column, colour] of lines) {
      pen.beginPath();
      side.timeline.forEach((moment, step) => {
        const joined = step && side.timeline[step - 1][column] !== null;
        if (moment[column] !== null) pen[joined ? "lineTo" : "moveTo"](xOf(step), floor - (plot * moment[column]) / most);
      });
      Object.assign(pen, { strokeStyle: colour, lineWidth: 4 }).stroke();
    }
    Object.assign(pen, { fillStyle: "#1c2230" }).fillRect(xOf(index) - 1, floor - plot, 2, plot);
  });
}

function show() {
  const index = Number(slider.value), all = episodes[chooser.selectedIndex].sides;
  all.forEach((side, i) => {
    const [road, timeline] = sides.children[i].querySelectorAll("canvas");
    draw(road, side, index);
    if (timeline) chart(timeline, side, all, index);
  });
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
    if (side.timeline) Object.assign(element(box, "canvas"), { width: 1100, height: TIMELINE.height });
    element(box, "code", side.command);
  }
  slider.max = Math.max(...chosen.sides.map((side) => side.frames.length)) - 1;
  slider.value = chosen.sides[0].start || 0;
  show();
}

button.onclick = () => {
  if (timer) return pause();
  if (slider.value === slider.max) slider.value = episodes[chooser.selectedIndex].sides[0].start || 0;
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
