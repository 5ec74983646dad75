// The search box, over variables that have a `name` and a `label`. Calls `onChange` with the set of the matching
// variables' positions (null for an empty box) and the position of an exact match (or null).
// Returns the function that chooses a variable by its position, or none by null.
function variableSearch(variables, onChange) {
  const same = (text) => text;
  const folded = (text) => text.trim().toLowerCase();
  const where = (test) => variables.flatMap((variable, node) => (test(variable) ? [node] : []));

  // An exact name wins, then an exact label, then either in any case. Only then does a part of one count.
  function search() {
    const query = $("search").value;
    if (!query.trim()) return onChange(null, null);
    for (const form of [same, folded]) {
      for (const key of ["name", "label"]) {
        const found = where((variable) => form(variable[key]) === form(query));
        if (found.length) return onChange(new Set(found), found.length === 1 ? found[0] : null);
      }
    }
    const holdsQuery = (text) => folded(text).includes(folded(query));
    onChange(new Set(where(({ name, label }) => holdsQuery(name) || holdsQuery(label))), null);
  }

  function choose(node) {
    $("search").value = node === null ? "" : variables[node].name;
    search();
  }

  fill($("names"), variables.map(({ name, label }) => new Option(label, name)));
  $("search").addEventListener("input", search);
  $("search").addEventListener("keydown", (event) => event.key === "Escape" && choose(null));
  return choose;
}
