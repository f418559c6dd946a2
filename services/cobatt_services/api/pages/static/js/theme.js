// Light or dark: the system's choice, until someone presses the button.

const KEY = "cobatt-theme";
const system = matchMedia("(prefers-color-scheme: dark)");
const button = document.getElementById("theme");

const systemTheme = () => (system.matches ? "dark" : "light");

function apply() {
  const theme = localStorage.getItem(KEY) ?? systemTheme();
  document.documentElement.dataset.theme = theme;
  button.setAttribute("aria-pressed", theme === "dark");
  dispatchEvent(new Event("themechange"));
}

button.addEventListener("click", () => {
  const other = document.documentElement.dataset.theme === "dark" ? "light" : "dark";
  if (other === systemTheme()) localStorage.removeItem(KEY);
  else localStorage.setItem(KEY, other);
  apply();
});
system.addEventListener("change", apply);
apply();
