// A formula wider than the page is set smaller to fit. Below this share of its size it scrolls instead.
const SMALLEST = 0.6;

function fitFormulas() {
  const formulas = [...document.querySelectorAll(".math")];
  formulas.forEach((box) => (box.style.fontSize = ""));
  const shares = formulas.map((box) =>
    box.tagName === "DIV" ? box.clientWidth / box.scrollWidth : box.closest("p, div").clientWidth / box.offsetWidth,
  );
  formulas.forEach((box, i) => {
    if (shares[i] < 1) box.style.fontSize = `${Math.max(0.95 * shares[i], SMALLEST)}em`;
  });
}

addEventListener("load", async () => {
  await window.MathJax?.startup?.promise;
  await document.fonts.ready;
  fitFormulas();
  document.documentElement.dataset.fitted = "yes";
  addEventListener("resize", fitFormulas);
  addEventListener("toggle", fitFormulas, true);
});
