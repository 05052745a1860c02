"use strict";

const body = document.querySelector("#scans tbody");
const headings = [...document.querySelectorAll("#scans th")];
// In the order of the plotted values.
const rows = [...body.rows];
const linkOf = (row) => row.cells[0].querySelector("a");
const numberIn = (value) => (value === null || value === "" ? NaN : Number(value));
const inOrder = new Intl.Collator(undefined, { numeric: true }).compare;

function sortBy(column, sign) {
  const valueOf = (row) => row.cells[column].dataset.value ?? row.cells[column].textContent;
  const numeric = rows.every((row) => !valueOf(row) || !isNaN(numberIn(valueOf(row))));
  const sorted = [...rows].sort((first, second) => {
    const [a, b] = [valueOf(first), valueOf(second)];
    return !a - !b || sign * (numeric ? a - b : inOrder(a, b));
  });
  body.append(...sorted);
  headings.forEach((heading) => heading.removeAttribute("aria-sort"));
  headings[column].setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
}

// The order outlasts a visit to a report. Some browsers let a local file store nothing.
function remembered(order) {
  try {
    if (order) sessionStorage.setItem(location.pathname, JSON.stringify(order));
    return JSON.parse(sessionStorage.getItem(location.pathname));
  } catch {
    return null;
  }
}

headings.forEach((heading, column) =>
  heading.querySelector("button")?.addEventListener("click", () => {
    const order = [column, heading.getAttribute("aria-sort") === "ascending" ? -1 : 1];
    sortBy(...order);
    remembered(order);
  }),
);

// A report asks for its neighbour as #after=NAME or #before=NAME. Past either end, this page stays.
function followReport() {
  const asked = new URLSearchParams(location.hash.slice(1));
  const links = [...body.rows].map(linkOf).filter(Boolean);
  const place = links.findIndex((link) => [...asked.values()].includes(link.textContent));
  const next = place < 0 ? null : links[place + (asked.has("after") ? 1 : -1)];
  if (next) location.replace(next.href);
}

function add(parent, tag, attributes, text) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text ?? "";
  return parent.appendChild(element);
}

// Each scan's place along an axis from 0 to 1, or NaN; and the ticks, as places with their texts.
function axisOf(values) {
  const given = values.filter((value) => value !== null);
  if (given.some((value) => isNaN(numberIn(value)))) {
    const levels = [...new Set(given)].sort(inOrder);
    const middle = (level) => (levels.indexOf(level) + 0.5) / levels.length;
    const jitter = (n) => (((n * 0.618) % 1) - 0.5) * (0.4 / levels.length);
    return {
      places: values.map((value, n) => (value === null ? NaN : middle(value) + jitter(n))),
      ticks: levels.length > 12 ? [] : levels.map((level) => [middle(level), level]),
    };
  }
  const [least, most] = [Math.min(...given), Math.max(...given)];
  const margin = (most - least) / 20 || Math.abs(most) / 20 || 1;
  const [low, span] = [least - margin, most - least + 2 * margin];
  const unit = 10 ** Math.floor(Math.log10(span / 5));
  const step = unit * [1, 2, 5, 10].find((factor) => span / (factor * unit) <= 7);
  const ticks = [];
  for (let n = Math.ceil(low / step); n * step <= low + span; n++) {
    ticks.push([(n * step - low) / span, Number((n * step).toPrecision(8))]);
  }
  return { places: values.map((value) => (numberIn(value) - low) / span), ticks };
}

function plot(svg, xValues, yValues) {
  const [x, y] = [axisOf(xValues), axisOf(yValues)];
  const [across, up] = [(place) => 60 + 730 * place, (place) => 310 - 300 * place];
  svg.replaceChildren();
  for (const [place, text] of y.ticks) {
    add(svg, "path", { d: `M60 ${up(place)}H790`, stroke: "#e6e9ec" });
    add(svg, "text", { x: 54, y: up(place) + 4, "text-anchor": "end" }, text);
  }
  for (const [place, text] of x.ticks) {
    add(svg, "text", { x: across(place), y: 330, "text-anchor": "middle" }, text);
  }
  add(svg, "path", { d: "M60 10V310H790", stroke: "#8a939d", fill: "none" });
  // The worst scans are drawn last, and so lie on top.
  for (const [n, row] of [...rows.entries()].reverse()) {
    const link = linkOf(row);
    if (!link || isNaN(x.places[n] + y.places[n])) continue;
    const point = add(svg, "a", { href: link.getAttribute("href"), class: row.className });
    add(point, "circle", { cx: across(x.places[n]), cy: up(y.places[n]), r: 4.5 });
    add(point, "title", {}, `${link.textContent}: ${xValues[n]}, ${yValues[n]}`);
  }
}

function setUpPlot(svg) {
  const { study, measures } = JSON.parse(document.getElementById("plotted").textContent);
  const choices = { x: [...study, ...measures], y: measures };
  const [x, y] = ["x", "y"].map((id) => document.getElementById(id));
  const chosen = (menu) => choices[menu.id][menu.selectedIndex][1];
  const draw = () => plot(svg, chosen(x), chosen(y));
  for (const [menu, usual] of [[x, /^age/i], [y, /^GM_ml$/]]) {
    menu.append(...choices[menu.id].map(([name]) => new Option(name)));
    menu.selectedIndex = Math.max(choices[menu.id].findIndex(([name]) => usual.test(name)), 0);
    menu.addEventListener("change", draw);
  }
  draw();
}

const order = remembered();
if (order && order[0] < headings.length) sortBy(...order);
followReport();
const svg = document.getElementById("plot");
if (svg) setUpPlot(svg);
