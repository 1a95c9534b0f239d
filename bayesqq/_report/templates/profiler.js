// One question is under way at a time, and the next is always about what the controls hold by then.
const REST = 250; // milliseconds without a move, after which the curves are drawn from all the draws
const STOPPED = "The profiler has stopped, so there is no prediction for this setting. Start it again from Python.";
const byId = (id) => document.getElementById(id);
const columns = [...document.querySelectorAll("section")].map((section) => ({
  ...section.dataset,
  box: section.querySelector(".value"),
  slider: section.querySelector("[type=range]"),
  stops: JSON.parse(section.querySelector("[type=range]")?.dataset.stops ?? "[]"),
  plots: section.querySelector(".plots"),
}));
let texts = {}; // of the setting, by column
let moved = []; // the columns' numbers, the latest first
let next = null, isBusy = false, typing = null, resting = 0;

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
  texts = answer.setting;
  columns.forEach(set);
  write("notes", answer.notes);
  write("predictions", answer.predictions);
  byId("code").value = answer.code;
  byId("copy").textContent = "Copy the setting";
  draw(answer);
  document.body.className = answer.can_be_run ? "" : "outside";
  history.replaceState(null, "", "#" + new URLSearchParams(texts));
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

function set({ name, box, slider, stops }) {
  if (box !== typing) box.value = texts[name];
  if (!slider) return;
  const gaps = stops.map((stop) => Math.abs(stop - texts[name]));
  slider.value = gaps.indexOf(Math.min(...gaps));
  slider.setAttribute("aria-valuetext", texts[name]);
}

function move(column, text, isTyped = false) {
  typing = isTyped ? column.box : null;
  texts[column.name] = String(text);
  moved = [...new Set([Number(column.number), ...moved])];
  set(column);
  ask();
}

function follow() {
  const start = columns.map(({ name, start }) => [name, start]);
  texts = Object.fromEntries([...start, ...new URLSearchParams(location.hash.slice(1))]);
  [moved, typing] = [[], null];
  columns.forEach(set);
  ask();
}

for (const column of columns) {
  const { box, slider, stops, plots } = column;
  box.addEventListener("input", () => move(column, box.value, Boolean(slider)));
  for (const done of ["change", "blur"]) box.addEventListener(done, () => { typing = null; set(column); });
  slider?.addEventListener("input", () => move(column, stops[slider.value]));
  plots.addEventListener("pointerdown", (event) => {
    const level = event.target.closest("[data-level]")?.dataset.level;
    if (level !== undefined && event.pointerType === "mouse") move(column, level);
  });
}
for (const button of document.querySelectorAll("[data-sign]")) {
  button.addEventListener("click", () => ask({ best: [byId("response").value, Number(button.dataset.sign)] }));
}
byId("copy").addEventListener("click", async () => {
  byId("code").select(); // for where the browser forbids the clipboard
  await navigator.clipboard.writeText(byId("code").value);
  byId("copy").textContent = "Copied";
});
addEventListener("hashchange", follow);
follow();
