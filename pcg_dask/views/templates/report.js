"use strict";
// Names reach the page through textContent only.
const $ = (id) => document.getElementById(id);
const data = JSON.parse($("data").textContent);
const edges = data.edges.map(([source, target, selected, value, frequency, error, consistency, lower, upper]) => ({
  source, target, selected, value, frequency, error, consistency, lower, upper,
  sourceName: data.names[source],
  targetName: data.names[target],
  sign: value > 0 ? "positive" : value < 0 ? "negative" : "unsigned",
}));
const counted = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;
const signed = (value) => (value > 0 ? "+" : value < 0 ? "−" : "") + Math.abs(value).toFixed(3);

// With no threshold the page shows the rule's own edges, which need not be those above any frequency.
const view = { threshold: null, edges: [], pinned: null };

// The nodes that were clicked on or searched for; null when there is no such wish.
function wantedNodes() {
  if (view.pinned !== null) return new Set([view.pinned]);
  const query = $("search").value.trim().toLowerCase();
  if (!query) return null;
  return new Set(data.names.flatMap((name, node) => (name.toLowerCase().includes(query) ? [node] : [])));
}

const touches = (edge, nodes) => !nodes || nodes.has(edge.source) || nodes.has(edge.target);

function describeView() {
  const total = counted(view.edges.length, "edge");
  if (view.threshold === null) {
    const how = data.threshold === null ? " This rule used no threshold; move the slider to apply one." : "";
    return `The selected network: ${total}.${how}`;
  }
  const kept = view.edges.filter((edge) => edge.selected).length;
  const dropped = edges.filter((edge) => edge.selected).length - kept;
  return `Exploring: ${total} at this threshold. Against the selected network, ` +
    `${(view.edges.length - kept).toLocaleString("en")} added and ${dropped.toLocaleString("en")} left out.`;
}

function redraw() {
  const exploring = view.threshold !== null;
  const threshold = view.threshold ?? data.threshold;
  view.edges = edges.filter((edge) => (exploring ? edge.frequency >= threshold : edge.selected));
  if (!exploring) $("threshold").value = threshold ?? 0.5;
  $("threshold").classList.toggle("idle", threshold === null);
  $("threshold-value").textContent = threshold === null ? "none" : threshold.toFixed(3).replace(/0$/, "");
  $("reset").disabled = !exploring;
  $("shown").textContent = describeView();
  $("shown").classList.toggle("exploring", exploring);
  drawNetwork();
  drawTable();
}

function pin(node) {
  view.pinned = node;
  $("search").value = node === null ? "" : data.names[node];
  highlight(wantedNodes());
  drawTable();
}

$("threshold").addEventListener("input", (event) => {
  const threshold = Number(event.target.value);
  view.threshold = threshold === data.threshold ? null : threshold;
  redraw();
});
$("reset").addEventListener("click", () => {
  view.threshold = null;
  redraw();
});
$("search").addEventListener("input", () => {
  view.pinned = null;
  highlight(wantedNodes());
  drawTable();
});
