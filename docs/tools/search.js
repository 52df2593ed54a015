// Lists the sections that hold every word of the query. hooks.py defines `sections` before this.
const query = new URLSearchParams(location.search).get("q") ?? "";
const words = query.toLowerCase().split(/\s+/).filter(Boolean);
const count = (text, word) => text.toLowerCase().split(word).length - 1;

const found = sections
  .filter((section) => words.length && section.location.includes("#"))
  .map((section) => {
    const scores = words.map((word) => 10 * count(section.title, word) + count(section.text, word));
    return { ...section, score: Math.min(...scores) };
  })
  .filter((section) => section.score)
  .sort((a, b) => b.score - a.score);

document.getElementById("mkdocs-search-query").value = query;
const results = document.getElementById("mkdocs-search-results");
results.textContent = found.length ? "" : "No results found";
for (const { location: href, title, text } of found) {
  const add = (parent, tag, fields) =>
    parent.appendChild(Object.assign(document.createElement(tag), fields));
  const article = add(results, "article");
  const start = Math.max(0, text.toLowerCase().indexOf(words[0]) - 60);
  add(add(article, "h3"), "a", { href, textContent: title });
  const excerpt = text.slice(start, start + 200);
  add(article, "p", { textContent: `${href.split(".html")[0]}: …${excerpt}…` });
}
