/** Light or dark, as the system has it unless the person has chosen. */

const system = matchMedia("(prefers-color-scheme: light)");

export const theme = () => localStorage.getItem("labd theme") ?? (system.matches ? "light" : "dark");

export function applyTheme() {
  document.documentElement.dataset.theme = theme();
  // Charts are painted, and must paint themselves again.
  dispatchEvent(new Event("themechange"));
}

export function switchTheme() {
  const wanted = theme() === "light" ? "dark" : "light";
  if ((wanted === "light") === system.matches) localStorage.removeItem("labd theme");
  else localStorage.setItem("labd theme", wanted);
  applyTheme();
}

system.addEventListener("change", applyTheme);
