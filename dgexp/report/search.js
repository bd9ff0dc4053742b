// Which runs a filter's words find. Only what the table shows counts, and any spelling of it.
function plain(text) {
  const spelt = text.toLowerCase().replaceAll("τ", "tau").replaceAll("α", "alpha").replaceAll("β", "beta");
  return spelt.normalize("NFKD").replace(/[\s_'"\p{Pd}\p{M}]/gu, "");
}

function isSame(a, b) {
  return Number.isNaN(Number(a)) || a === "" ? plain(a) === plain(b) : Math.abs(a - b) <= 1e-5 * Math.abs(a);
}

// Without the names that a narrow screen repeats in the first cell.
const textOf = (cell) => [...cell.childNodes].map((part) => (part.className === "pinned" ? "" : part.textContent)).join("");

const runTable = document.querySelector(".runs");
const runKeys = JSON.parse(runTable.dataset.keys);
const runsShared = JSON.parse(runTable.dataset.shared); // what has no column, since all runs agree on it
const runHeadings = [...runTable.tHead.rows[0].cells].map((cell) => cell.textContent);

// In the page's first order, which sorting does not change.
const runs = [...runTable.tBodies[0].rows].map((row) => {
  const texts = runKeys.map((_, k) => textOf(row.cells[k]));
  const pairs = texts.flatMap((text, k) => [[runKeys[k], text], [runHeadings[k], text]]);
  texts.push(...runsShared);
  for (const fact of texts.join(", ").split(", ")) pairs.push(fact.split(" = "));
  for (const word of row.querySelector("code").textContent.split(" ")) pairs.push(word.replaceAll("'", "").split("="));
  return { row, texts, pairs, id: row.querySelector(".id").textContent };
});

function isFound(run, word) {
  const [key, value] = word.split(/=(.*)/);
  if (value) return run.pairs.some((pair) => pair.length === 2 && isSame(pair[1], value) && plain(pair[0]) === plain(key));
  return (word.length > 3 && run.id.startsWith(word)) || run.texts.some((text) => plain(text).includes(plain(key)));
}

// A value may go on over several words, as in method=mean value.
function isFoundByAll(run, words) {
  const ends = words[0]?.includes("=") ? words.map((_, k) => k + 1) : [1];
  return !words.length || ends.some((end) => isFound(run, words.slice(0, end).join(" ")) && isFoundByAll(run, words.slice(end)));
}

function found(filter) {
  const words = filter.replace(/\s*=\s*/g, "=").split(/,?\s+/).filter(Boolean);
  return runs.map((run) => isFoundByAll(run, words));
}
