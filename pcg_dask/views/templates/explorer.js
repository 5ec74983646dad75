{% include "network-drawing.js" %}
// The slider, the search, the drawing and the two tables of explorer.html, which all show one view of the network.
const { key: SIGNAL, cut: RULE_CUT, sure: SURE } = data.slider;
const variables = records(data.variables).map((variable, node) => ({ ...variable, node }));
const byStrength = [...variables].sort((a, b) => b.strength - a.strength);
const edges = records(data.edges).map((edge) => ({
  ...edge,
  sourceName: variables[edge.source].name,
  targetName: variables[edge.target].name,
  sourceLabel: variables[edge.source].label,
  targetLabel: variables[edge.target].label,
  mark: SURE === null ? null : edge.probability >= SURE ? "sure" : "doubtful",
  note: edge[SIGNAL] === null ? "" : `, ${SIGNAL} ${FORMATS.probability(edge[SIGNAL])}`,
}));
const selected = edges.filter((edge) => edge.selected);
const strongestOf = ([first]) => Math.abs(first?.value) || 1;
const strongest = strongestOf(selected.length ? selected : edges);

// With no cut the page shows the rule's own edges, which need not be those above any value.
const view = { cut: null, found: null, centre: null };

const drawing = networkDrawing($("network"), (node) => choose(node === view.centre ? null : node));
const listEdges = sortableTable("edges", "edge");
const listVariables = sortableTable("variables", "variable", ({ node }) => {
  choose(node);
  $("search").focus();
});
const choose = variableSearch(variables, (found, centre) => {
  Object.assign(view, { found, centre });
  redraw();
});

function describe(shown) {
  const expectedFalse = shown.reduce((sum, edge) => sum + 1 - edge.probability, 0);
  const size = counted(shown.length, "edge");
  const about = expectedFalse < 10 ? expectedFalse.toFixed(1) : count(Math.round(expectedFalse));
  const errors = SURE === null || !shown.length ? "" : ` Expected to be false: ${about}.`;
  if (view.cut === null) return `The selected network: ${size}.${errors}`;
  const kept = shown.filter((edge) => edge.selected).length;
  return `Exploring: ${size} with a ${SIGNAL} of at least ${view.cut}; against the selected network, ` +
    `${count(shown.length - kept)} added and ${count(selected.length - kept)} left out.${errors}`;
}

function redraw() {
  const { cut, found, centre } = view;
  const shown = cut === null ? selected : edges.filter((edge) => edge[SIGNAL] >= cut);
  const matching = shown.filter((edge) => !found || found.has(edge.source) || found.has(edge.target));
  if (cut === null) $("threshold").value = RULE_CUT ?? 0.5;
  $("threshold").classList.toggle("idle", (cut ?? RULE_CUT) === null);
  $("threshold-value").textContent = (cut ?? RULE_CUT)?.toFixed(2) ?? "none";
  $("reset").disabled = cut === null;
  $("shown").textContent = describe(shown);
  $("shown").classList.toggle("exploring", cut !== null);
  const cutOff = matching.length > MOST_ALL_NAMED ? `; the strongest ${MOST_ALL_NAMED} are drawn` : "";
  $("centre").textContent =
    centre === null ? "" : `The neighbourhood of ${variables[centre].label}: ${counted(matching.length, "edge")}${cutOff}.`;
  $("size-key").hidden = centre !== null;
  $("whole").hidden = !found;
  $("save").textContent = centre === null ? "Save the drawing" : "Save the neighbourhood";
  $("unsigned-key").hidden = shown.every((edge) => edge.value);
  if (centre === null) drawing.draw({ variables, edges: shown, strongest }, found);
  else drawing.draw({ variables, edges: matching.slice(0, MOST_ALL_NAMED), strongest: strongestOf(matching), centre });
  const note = found ? ` for “${$("search").value.trim()}”` : "";
  listEdges(matching, shown.length, note);
  listVariables(byStrength.filter(({ node }) => !found || found.has(node)), variables.length, note);
}

function setCut(cut) {
  view.cut = cut;
  redraw();
}

$("threshold").addEventListener("input", ({ target }) => setCut(Number(target.value)));
$("reset").addEventListener("click", () => setCut(null));
$("whole").addEventListener("click", () => choose(null));
$("save").addEventListener("click", () => {
  const key = `Blue: positive. Dashed orange: negative.${SURE === null ? "" : ` Pale: probability below ${SURE}.`}`;
  const caption = [$("centre").textContent, $("shown").textContent, key].filter(Boolean);
  const name = view.centre === null ? "network" : `neighbourhood-${variables[view.centre].name}`;
  saveFile(`${name}.svg`, "image/svg+xml", drawing.asFile(caption));
});
redraw();
