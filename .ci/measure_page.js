// Run in a page by check_site.py. Gives a kind, a few words and a fault, or "", for each thing that a reader sees.
async (mayScroll) => {
  await new Promise(requestAnimationFrame);
  await document.fonts.ready;
  const SLACK = 2; // pixels: widths are rounded, and a glyph may lean out of its box
  const main = document.querySelector("main");
  const edge = main.getBoundingClientRect().right;
  const found = [];

  const check = (kind, selector, faultOf) => {
    for (const element of main.querySelectorAll(selector)) {
      const words = (element.querySelector("annotation") ?? element).textContent;
      found.push({ kind, text: words.trim().replace(/\s+/g, " ").slice(0, 60), fault: faultOf(element) });
    }
  };

  // The nearest box that hides or scrolls the element decides what the reader sees of it.
  const tooWide = (element) => {
    let box = element;
    while (box !== main && getComputedStyle(box).overflowX === "visible") box = box.parentElement;
    const shown = box === main ? element : box;
    const right = shown.getBoundingClientRect().left + shown.scrollWidth;
    if (shown.getBoundingClientRect().right > edge + SLACK) return "runs off the page";
    if (box === main) return shown.clientWidth && right > edge + SLACK ? "runs off the page" : "";
    const hidden = box.scrollWidth - box.clientWidth;
    const scrolls = ["auto", "scroll"].includes(getComputedStyle(box).overflowX);
    return hidden <= SLACK || (mayScroll && scrolls) ? "" : `is ${hidden} pixels too wide`;
  };

  // A line of code that is folded to fit is as hard to read as one that is clipped.
  const folded = (block) => {
    const code = block.querySelector("code") ?? block;
    const before = [block.style.cssText, code.style.cssText];
    const height = block.scrollHeight;
    block.style.whiteSpace = code.style.whiteSpace = "pre";
    const unfolded = block.scrollHeight;
    [block.style.cssText, code.style.cssText] = before;
    return height > unfolded + SLACK ? "has folded lines" : "";
  };

  const badFormula = (formula) => {
    if (formula.querySelector(".katex-error")) return "has an error";
    const typeset = formula.querySelector(".katex");
    return typeset ? tooWide(typeset) : "is not typeset; without a network, give --katex";
  };

  const unreadable = (cell) => (cell.getBoundingClientRect().right > edge + SLACK ? "is out of sight" : "");

  check("code blocks", "pre:not(.cell-output pre), .cell-output pre.sourceCode", (code) => tooWide(code) || folded(code));
  check("outputs", ".cell-output pre:not(.sourceCode)", tooWide);
  check("displayed formulas", ".math.display", badFormula);
  check("inline formulas", ".math.inline", badFormula);
  check("tables", "table", tooWide);
  check("paragraphs", "p, li, h1, h2, h3", tooWide);
  check("images", "img", (image) => (image.alt.trim() ? tooWide(image) : "has no alt text"));
  if (location.pathname.endsWith("guides/options.html")) check("meanings of options", "#options td:last-child", unreadable);

  const page = document.documentElement;
  found.push({ kind: "pages", text: document.title, fault: page.scrollWidth > page.clientWidth ? "scrolls sideways" : "" });
  return found;
}
