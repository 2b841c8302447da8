// Lists what overlaps or is cut off in the page, into the element `faults`.
const faults = [];
const SLACK = 1.5;
const name = (element) => `"${element.textContent.slice(0, 40)}" in ${element.closest("article").firstElementChild.textContent}`;

if (document.documentElement.scrollWidth > innerWidth) faults.push("the page scrolls sideways");
for (const svg of document.querySelectorAll("svg")) {
  const frame = svg.getBoundingClientRect();
  const texts = [...svg.querySelectorAll("text")].filter((text) => text.textContent);
  const boxes = texts.map((text) => text.getBoundingClientRect());
  boxes.forEach((box, place) => {
    const outside = Math.max(frame.left - box.left, box.right - frame.right, frame.top - box.top, box.bottom - frame.bottom);
    if (outside > SLACK) faults.push(`${name(texts[place])} is cut off`);
    boxes.slice(0, place).forEach((other, earlier) => {
      const across = Math.min(box.right, other.right) - Math.max(box.left, other.left);
      const down = Math.min(box.bottom, other.bottom) - Math.max(box.top, other.top);
      // The box of a text is about a quarter taller than its letters.
      if (across > SLACK && down > box.height / 4) faults.push(`${name(texts[place])} overlaps ${name(texts[earlier])}`);
    });
  });
}
for (const box of document.querySelectorAll(".scroll, figure, pre, td, th")) {
  const scrolls = getComputedStyle(box).overflowX === "auto";
  if (!scrolls && box.scrollWidth > box.clientWidth + SLACK) faults.push(`${name(box)} runs over`);
}
parent.document.getElementById("faults").textContent = JSON.stringify({ faults, pictures: document.querySelectorAll("svg").length });
