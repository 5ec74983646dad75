const PAGE_ROWS = 500;
const headings = [...$("edges").tHead.rows[0].cells];
const collator = new Intl.Collator("en", { numeric: true });
const share = (value) => value.toFixed(2);
const FORMATS = {
  sourceName: String,
  targetName: String,
  value: signed,
  lower: signed,
  upper: signed,
  frequency: share,
  error: (value) => value.toFixed(3),
  consistency: share,
  selected: (value) => (value ? "yes" : "no"),
};
// Until a heading is clicked, the strongest edges come first, whatever their sign.
let order = null;

function compareEdges(a, b) {
  const [x, y] = [a[order.key], b[order.key]];
  if (x === null || y === null) return (x === null) - (y === null);
  return order.direction * (typeof x === "string" ? collator.compare(x, y) : x - y);
}

function edgeRow(edge) {
  const row = document.createElement("tr");
  for (const { dataset: { key } } of headings) {
    const cell = row.insertCell();
    cell.textContent = edge[key] === null ? "–" : FORMATS[key](edge[key]);
    if (key === "value") cell.className = edge.sign;
  }
  return row;
}

function drawTable(most = PAGE_ROWS) {
  const nodes = wantedNodes();
  const found = view.edges.filter((edge) => touches(edge, nodes));
  if (order) found.sort(compareEdges);
  fill($("edges").tBodies[0], found.slice(0, most).map(edgeRow));
  const matching = nodes ? `${found.length.toLocaleString("en")} of ` : "";
  const listed = found.length > most ? `; the first ${most.toLocaleString("en")} are listed` : "";
  $("matches").textContent = matching + counted(view.edges.length, "edge") + listed;
  $("more").hidden = found.length <= most;
}

for (const heading of headings) {
  heading.addEventListener("click", () => {
    const { key } = heading.dataset;
    order = { key, direction: order?.key === key ? -order.direction : FORMATS[key] === String ? 1 : -1 };
    for (const other of headings) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", order.direction > 0 ? "ascending" : "descending");
    drawTable();
  });
}
$("more").addEventListener("click", () => drawTable(4 * $("edges").tBodies[0].rows.length));
