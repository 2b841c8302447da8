const assert = require("node:assert");
const fs = require("node:fs");
const test = require("node:test");
const oniguruma = require("vscode-oniguruma");
const textmate = require("vscode-textmate");

test("the grammar colours keywords only where they are keywords", async () => {
  await oniguruma.loadWASM(fs.readFileSync(require.resolve("vscode-oniguruma/release/onig.wasm")));
  const grammar = await new textmate.Registry({
    onigLib: Promise.resolve(oniguruma),
    loadGrammar: async () => require("./syntaxes/rel.tmLanguage.json"),
  }).loadGrammar("source.rel");
  for (const [line, word, scope] of [
    ["param λ = 1e-3 /h // why", "param", "storage.type.rel"],
    ["param λ = 1e-3 /h // why", "1e-3", "constant.numeric.rel"],
    ["param λ = 1e-3 /h // why", "/h", "keyword.other.unit.rel"],
    ["param λ = 1e-3 /h // why", "why", "comment.line.double-slash.rel"],
    ["  up -> down rate 2 * λ", "rate", "keyword.control.rel"],
    ["param rate = 2 /h", "rate", "source.rel"],
    ["  gate -> open after 5 h", "gate", "source.rel"],
    ['import "a//b.rel"', "b.rel", "string.quoted.double.rel"],
    ["  life: weibull(scale: 5 h)", "weibull", "entity.name.function.rel"],
    ["  life: weibull(scale: 5 h)", "scale", "support.type.property-name.rel"],
  ]) {
    const token = grammar.tokenizeLine(line, null).tokens.find((token) => token.endIndex > line.indexOf(word));
    assert.equal(token.scopes.at(-1), scope, `${word} in ${line}`);
  }
});
