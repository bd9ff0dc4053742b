// The reader's choices live in the address's query, so that Back and a link give the same view.
const address = new URLSearchParams(location.search);
let isAddressDue = false;

function remember(name, value, usual = "") {
  if (String(value) === String(usual)) address.delete(name);
  else address.set(name, value);
  if (isAddressDue) return;
  isAddressDue = true;
  queueMicrotask(() => {
    isAddressDue = false;
    history.replaceState(null, "", Object.assign(new URL(location), { search: address }));
  });
}

// Sets a control from the address, and calls `apply` now and after each change.
function keep(control, name, apply = () => {}) {
  const property = control.type === "checkbox" ? "checked" : "value";
  const usual = control[property];
  if (address.has(name)) control[property] = property === "checked" ? address.get(name) === "true" : address.get(name);
  if (control.selectedIndex < 0) control.value = usual;
  control.addEventListener(control.tagName === "SELECT" ? "change" : "input", () => {
    remember(name, control[property], usual);
    apply();
  });
  apply();
}
