// Lets a reader label each pictured file, keeps the labels in the browser, and saves labels.csv.
const cards = [...document.querySelectorAll("article[data-file]")];
const KINDS = "imgtest kinds";
const unstored = new Map(); // for a browser that lets a local page store nothing
const learnt = cards.map((card) => card.dataset.kind).filter(Boolean).sort();
let current = null;

function recall(key) {
  try {
    return unstored.has(key) ? unstored.get(key) : localStorage.getItem(key);
  } catch {
    return null;
  }
}

function remember(key, value) {
  try {
    if (value) localStorage.setItem(key, value);
    else localStorage.removeItem(key);
  } catch {
    unstored.set(key, value);
  }
}

const keyOf = (card) => `imgtest label ${card.dataset.key}`;
const labelOf = (card) => recall(keyOf(card));
const marked = () => cards.filter(labelOf);

// The kinds keep their order, and so their keys. One that no label has any more is forgotten on loading.
function choices() {
  const kinds = JSON.parse(recall(KINDS) ?? "[]");
  return [...new Set(["good", "bad", ...kinds, ...marked().map(labelOf), ...learnt])];
}

function forgetUnusedKinds() {
  try {
    const used = new Set(Object.values(localStorage));
    remember(KINDS, JSON.stringify(choices().slice(2).filter((kind) => used.has(kind))));
  } catch {
    unstored.set(KINDS, "[]");
  }
}

function drawMarks() {
  const labels = choices();
  for (const card of cards) {
    const bar = card.querySelector(".marks"), own = labelOf(card);
    const buttons = labels.map((label, index) => {
      const button = document.createElement("button");
      button.textContent = index < 2 || index > 10 ? label : `${index - 1} ${label}`;
      button.value = label;
      button.setAttribute("aria-pressed", label === own);
      return button;
    });
    bar.querySelectorAll("button").forEach((button) => button.remove());
    bar.prepend(...buttons);
  }
  const caution = unstored.size ? ". This browser cannot keep them: save before you leave." : "";
  byId("marked").textContent = `${marked().length} of ${cards.length} labelled${caution}`;
  byId("save").disabled = !marked().length;
}

function select(card, scroll) {
  if (!card) return;
  current?.classList.remove("current");
  current = card;
  card.classList.add("current");
  if (scroll) {
    card.focus({ preventScroll: true });
    card.scrollIntoView();
  }
}

function step(by) {
  select(cards[cards.indexOf(current) + by] ?? current ?? cards[0], true);
}

function mark(card, label) {
  const known = choices();
  label = known.find((each) => each.toLowerCase() === label?.toLowerCase()) ?? label;
  if (label) remember(KINDS, JSON.stringify([...new Set([...known, label])].slice(2)));
  remember(keyOf(card), label);
  drawMarks();
}

// As in the table of a batch, an apostrophe keeps a spreadsheet from running a name as a formula.
function field(text) {
  return `"${text.replace(/(^|[;,])(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])/g, "$1'").replaceAll('"', '""')}"`;
}

function pathOf(card) {
  const name = card.dataset.file, folder = byId("folder").value.trim();
  const isAbsolute = /^([\\/]|[a-z]:)/i.test(name);
  return !folder || isAbsolute ? name : `${folder.replace(/[\\/]$/, "")}/${name}`;
}

function save() {
  const rows = marked().map((card) => [pathOf(card), labelOf(card)].map(field));
  const lines = [["file", "label"], ...rows].map((row) => `${row.join(byId("marking").dataset.delimiter)}\r\n`);
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob(["\ufeff", ...lines], { type: "text/csv" }));
  link.download = "labels.csv";
  link.click();
}

// Keys act on the current card. One that was scrolled out of sight must not be labelled blindly.
function isInSight(card) {
  const box = card.getBoundingClientRect();
  return box.bottom > byId("marking").getBoundingClientRect().bottom && box.top < innerHeight;
}

function onKey(event) {
  if (event.ctrlKey || event.metaKey || event.altKey || event.target.matches("input, select")) return;
  const key = event.key.toLowerCase();
  const label = { g: "good", b: "bad" }[key] ?? (/^[1-9]$/.test(key) ? choices()[Number(key) + 1] : null);
  if (!label && !/^[jknus]$/.test(key)) return;
  event.preventDefault();
  if (key === "s") byId("save").click();
  else if (!current || !isInSight(current)) select(cards.find(isInSight) ?? current ?? cards[0], true);
  else if (key === "n") current.querySelector(".marks input").focus();
  else if (key === "u") mark(current, null);
  else {
    if (label) mark(current, label);
    step(key === "k" ? -1 : 1);
  }
}

for (const card of cards) {
  const bar = document.createElement("div"), kind = document.createElement("input");
  bar.className = "marks";
  kind.placeholder = "New kind of reject";
  kind.setAttribute("aria-label", kind.placeholder);
  bar.append(kind);
  card.querySelector("details").before(bar);
  card.addEventListener("click", ({ target }) => {
    select(card, false);
    if (target.matches(".marks button")) mark(card, labelOf(card) === target.value ? null : target.value);
  });
  card.addEventListener("focusin", () => select(card, false));
  kind.addEventListener("keydown", ({ key }) => {
    if (key === "Escape") select(card, true);
    if (key !== "Enter" || !kind.value.trim()) return;
    mark(card, kind.value.trim());
    kind.value = "";
    step(1);
  });
}
addEventListener("keydown", onKey);
addEventListener("storage", drawMarks); // the same page in another tab
byId("save").addEventListener("click", save);
forgetUnusedKinds();
drawMarks();
byId("marking").hidden = false;
