// Starts `rel lsp` for .rel files. All else is the server's work.
const vscode = require("vscode");
const { LanguageClient } = require("vscode-languageclient/node");

/**
 * @param {vscode.ExtensionContext} context
 * @returns {Promise<void>}
 */
async function activate(context) {
  const command = vscode.workspace.getConfiguration("rel").get("path", "rel");
  const files = vscode.workspace.createFileSystemWatcher("**/*.{rel,REL,csv,CSV,tsv,TSV,xlsx,XLSX}");
  const options = { documentSelector: [{ language: "rel" }], synchronize: { fileEvents: files } };
  const client = new LanguageClient("rel", "rel", { command, args: ["lsp"] }, options);
  context.subscriptions.push(files, client);
  await client.start();
}

module.exports = { activate };
