// A table that sorts, and downloads what it lists. The macro `table` in report-parts.html makes its markup.
const PAGE_ROWS = 500;
const collator = new Intl.Collator("en", { numeric: true });
const FORMATS = {
  text: String,
  variable: String,
  whole: String,
  signed,
  weight: signed,
  share: (value) => value.toFixed(2),
  // Rounded down, so that a row never seems to reach a cut that it misses.
  probability: (value) => (value > 0.99 ? "> 0.99" : (Math.floor(100 * value + 1e-9) / 100).toFixed(2)),
  number: (value) => value.toFixed(3),
  chance: (value) => (value >= 0.001 ? value.toFixed(3) : "< 0.001"),
  answer: (value) => (value ? "yes" : "no"),
};

// As in the package's other CSV files, a name that a spreadsheet would run as a formula gets an apostrophe.
function csvCell(value) {
  if (typeof value === "boolean") return FORMATS.answer(value);
  if (typeof value !== "string") return value ?? "";
  const text = /^'*\s*[=+\-@]/.test(value) && !/^[+-]\d+(\.\d+)?$/.test(value) ? `'${value}` : value;
  return /[",;]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

// Returns the function that lists some of a total of items, in their own order until a heading is clicked.
// An item's `mark` becomes its row's class. A cell of the format "variable" is a button that calls `choose`.
function sortableTable(id, noun, choose) {
  const table = $(id);
  let order = null;
  let listing = { items: [], total: 0, note: "" };
  const headings = () => [...table.tHead.rows[0].cells].filter((heading) => !heading.hidden);

  function compare(a, b) {
    const [x, y] = [a[order.key], b[order.key]];
    if (x === null || y === null) return (x === null) - (y === null);
    return order.direction * (typeof x === "string" ? collator.compare(x, y) : x - y);
  }
  const sorted = () => (order ? [...listing.items].sort(compare) : listing.items);

  function row(item, columns) {
    const element = document.createElement("tr");
    element.className = item.mark ?? "";
    for (const { dataset: { key, format } } of columns) {
      const cell = element.insertCell();
      const holder = format === "variable" ? cell.appendChild(document.createElement("button")) : cell;
      if (holder !== cell) holder.addEventListener("click", () => choose(item));
      holder.textContent = item[key] === null ? "–" : FORMATS[format](item[key]);
      cell.className = format === "weight" ? signOf(item[key]) : format;
    }
    return element;
  }

  function draw(most = PAGE_ROWS) {
    const { items, total, note } = listing;
    const columns = headings();
    fill(table.tBodies[0], sorted().slice(0, most).map((item) => row(item, columns)));
    const matching = items.length < total ? `${count(items.length)} of ` : "";
    const listed = items.length > most ? `; the first ${count(most)} are listed` : "";
    $(`${id}-count`).textContent = matching + counted(total, noun) + note + listed;
    $(`${id}-rest`).hidden = items.length <= most;
    $(`${id}-rest`).firstChild.textContent = `${counted(items.length - most, "more row")} not listed. `;
    $(`${id}-download`).textContent = `Download ${counted(items.length, "row")}`;
  }

  function drawFromTop() {
    draw();
    table.parentElement.scrollTop = 0;
  }

  for (const heading of table.tHead.rows[0].cells) {
    heading.addEventListener("click", () => {
      const { key, format } = heading.dataset;
      const rising = ["text", "variable", "chance"].includes(format);
      order = { key, direction: order?.key === key ? -order.direction : rising ? 1 : -1 };
      table.querySelector("[aria-sort]")?.removeAttribute("aria-sort");
      heading.setAttribute("aria-sort", order.direction > 0 ? "ascending" : "descending");
      drawFromTop();
    });
  }
  $(`${id}-more`).addEventListener("click", () => draw(4 * table.tBodies[0].rows.length));
  $(`${id}-columns`)?.addEventListener("change", (event) => {
    for (const heading of table.querySelectorAll("th[data-extra]")) heading.hidden = !event.target.checked;
    draw(Math.max(PAGE_ROWS, table.tBodies[0].rows.length));
  });
  $(`${id}-download`).addEventListener("click", () => {
    const columns = headings();
    const rows = sorted().map((item) => columns.map(({ dataset }) => item[dataset.key]));
    const lines = [columns.map((heading) => heading.textContent), ...rows].map((cells) => `${cells.map(csvCell)}\n`);
    saveFile(table.dataset.file, "text/csv", lines.join(""));
  });
  return (items, total = items.length, note = "") => {
    listing = { items, total, note };
    drawFromTop();
  };
}
