"use strict";
// Only one page of rows is ever in the document, so the size of the table hardly matters.
const PAGE = 25;
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const columns = data.columns.map((column) => Float64Array.from(column, Number));
const fold = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
const folded = data.labels.map(fold);
const headers = [...document.querySelectorAll("th")];
const order = data.labels.map((_, row) => row);
let matches = order;
let start = 0;

function format(value, places) {
  if (Number.isNaN(value)) return "–";
  if (!Number.isFinite(value)) return value > 0 ? "∞" : "−∞";
  if (places === null) return value.toLocaleString("en", { maximumSignificantDigits: 12 });
  return places > 8 ? value.toExponential(3) : value.toFixed(places);
}

function draw() {
  const body = document.querySelector("tbody");
  const rows = matches.slice(start, start + PAGE);
  body.replaceChildren();
  for (const row of rows) {
    const line = body.insertRow();
    line.insertCell().textContent = data.labels[row];
    columns.forEach((column, i) => {
      line.insertCell().textContent = format(column[row], data.places[i]);
    });
  }
  const [first, last, total] = [start + 1, start + rows.length, matches.length].map((number) =>
    number.toLocaleString("en"),
  );
  byId("count").textContent = rows.length ? `${first} to ${last} of ${total}` : "No unit matches";
  byId("previous").disabled = start === 0;
  byId("next").disabled = start + PAGE >= matches.length;
}

function search() {
  const wanted = fold(byId("search").value.trim());
  matches = wanted ? order.filter((row) => folded[row].includes(wanted)) : order;
  start = 0;
  draw();
}

function sortBy(index) {
  const sign = headers[index].getAttribute("aria-sort") === "ascending" ? -1 : 1;
  headers.forEach((header) => header.removeAttribute("aria-sort"));
  headers[index].setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  if (index === 0) {
    const { compare } = new Intl.Collator("en", { numeric: true });
    order.sort((a, b) => sign * compare(data.labels[a], data.labels[b]));
  } else {
    const values = columns[index - 1];
    // Missing values come last in either direction.
    const key = (row) => (Number.isNaN(values[row]) ? Infinity : sign * values[row]);
    order.sort((a, b) => key(a) - key(b) || a - b);
  }
  search();
}

function turn(pages) {
  start += pages * PAGE;
  draw();
}

headers.forEach((header, index) => header.addEventListener("click", () => sortBy(index)));
byId("search").addEventListener("input", search);
byId("previous").addEventListener("click", () => turn(-1));
byId("next").addEventListener("click", () => turn(1));
draw();
