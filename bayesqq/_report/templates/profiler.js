// One question is under way at a time, and the next is always about what the controls hold by then.
const REST = 250; // milliseconds without a move, after which the curves are drawn from all the draws
const STOPPED = "The profiler has stopped, so there is no prediction for this setting. Start it again from Python.";
const byId = (id) => document.getElementById(id);
const isCurrent = () => !document.body.classList.contains("stale");
const columns = [...document.querySelectorAll("section")].map((section) => ({
  ...section.dataset,
  box: section.querySelector(".value"),
  slider: section.querySelector("[type=range]"),
  stops: JSON.parse(section.querySelector("[type=range]")?.dataset.stops ?? "[]"),
  plots: section.querySelector(".plots"),
}));
let texts = {}, shown = {}; // by column: the setting that was asked for, and the nearest that can be run
let moved = []; // the columns' numbers, the latest first
let held = null; // the control that is in use, which no answer may change
let next = null, isBusy = false, resting = 0;

function ask(question = {}) {
  clearTimeout(resting);
  next = { is_rough: true, best: null, ...question };
  if (next.is_rough) document.body.classList.add("stale");
  if (!isBusy) send();
}

async function send() {
  const question = next, body = JSON.stringify({ ...question, texts, moved, token: document.body.dataset.token });
  [next, isBusy] = [null, true];
  const answer = await fetch("./", { method: "POST", body }).then((reply) => reply.json()).catch(() => ({ error: STOPPED }));
  isBusy = false;
  if (next) { // this answer is out of date, so only its plots are shown, while a slider is dragged
    send();
    if (!answer.error && !question.best) draw(answer);
  } else if (answer.error) {
    document.body.classList.add("stale", "failed");
    write("notes", [answer.error]);
    write("predictions", []);
    byId("code").value = "";
  } else if (question.is_rough) {
    show(answer);
    resting = setTimeout(() => ask({ is_rough: false }), REST);
  } else {
    draw(answer);
  }
}

function show(answer) {
  shown = answer.setting;
  if (!moved.length) texts = { ...shown };
  columns.forEach((column) => set(column, shown[column.name]));
  write("notes", answer.notes);
  write("predictions", answer.predictions);
  byId("code").value = answer.code;
  byId("copy").textContent = "Copy the setting";
  draw(answer);
  const isAsTyped = columns.every(({ name, box }) => box.value === shown[name] || +box.value === +shown[name]);
  document.body.className = !answer.can_be_run ? "outside" : isAsTyped ? "" : "unfinished";
  history.replaceState(null, "", "#" + new URLSearchParams(shown));
}

function draw(answer) {
  for (const { name, box, slider, plots } of columns) {
    const isIdle = answer.idle.includes(name), scrolled = [...plots.children].map((plot) => plot.scrollTop);
    for (const control of [box, slider]) if (control) control.disabled = isIdle;
    plots.innerHTML = isIdle ? "It does not apply at these levels." : answer.plots[name]; // the server escapes all names
    scrolled.forEach((top, k) => top && plots.children[k]?.scrollTo(0, top));
  }
}

function write(id, lines) {
  byId(id).replaceChildren(...lines.map((line) => Object.assign(document.createElement("div"), { textContent: line })));
}

function set({ box, slider, stops }, text) {
  if (box !== held) box.value = text;
  const gaps = stops.map((stop) => Math.abs(stop - text));
  if (slider && slider !== held) slider.value = gaps.indexOf(Math.min(...gaps));
  slider?.setAttribute("aria-valuetext", text);
}

// What one column's moves do to the others is kept only once another is moved. So typing 45 leaves no trace of 4.
function move(column, text, control = null) {
  if (Number(column.number) !== moved[0] && isCurrent()) texts = { ...shown };
  texts = { ...texts, [column.name]: String(text) };
  [moved, held] = [[...new Set([Number(column.number), ...moved])], control];
  set(column, text);
  ask();
}

function release(column) {
  held = null;
  if (isCurrent()) set(column, shown[column.name]);
  document.body.classList.remove("unfinished");
}

function follow() {
  const linked = new URLSearchParams(location.hash.slice(1));
  [texts, moved, held] = [Object.fromEntries(linked), [], null];
  columns.forEach((column) => set(column, linked.get(column.name) ?? column.start));
  ask();
}

for (const column of columns) {
  const { box, slider, stops, plots } = column;
  box.addEventListener("input", () => move(column, box.value, slider && box));
  box.addEventListener("change", () => release(column));
  slider?.addEventListener("input", () => move(column, stops[slider.value], slider));
  for (const control of [box, slider]) control?.addEventListener("blur", () => release(column));
  plots.addEventListener("pointerdown", (event) => {
    const level = event.target.closest("[data-level]")?.dataset.level;
    if (level !== undefined && event.pointerType === "mouse") move(column, level);
  });
}
for (const button of document.querySelectorAll("[data-sign]")) {
  button.addEventListener("click", () => {
    [moved, held] = [[], null];
    ask({ best: [byId("response").value, Number(button.dataset.sign)] });
  });
}
byId("copy").addEventListener("click", async () => {
  byId("code").select(); // for where the browser forbids the clipboard
  await navigator.clipboard.writeText(byId("code").value);
  byId("copy").textContent = "Copied";
});
addEventListener("hashchange", follow);
follow();
