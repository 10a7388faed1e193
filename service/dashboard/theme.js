// A classic script, so that it runs before the first paint. The system's theme is the default.
{
  const system = matchMedia("(prefers-color-scheme: dark)");
  const apply = () => {
    const theme = localStorage.getItem("tauwatch.theme") ?? (system.matches ? "dark" : "light");
    document.documentElement.dataset.theme = theme;
    dispatchEvent(new Event("restyle"));
  };
  system.addEventListener("change", apply);
  addEventListener("choosetheme", ({ detail }) => {
    if ((detail === "dark") === system.matches) localStorage.removeItem("tauwatch.theme");
    else localStorage.setItem("tauwatch.theme", detail);
    apply();
  });
  apply();
}
