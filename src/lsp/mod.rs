//! The language server. One thread reads the editor's messages and answers from the latest analysis; another solves
//! for the inlay hints, so that nothing waits for a solver.

mod analysis;
mod completion;
mod diagnostics;
mod glossary;
mod hints;
mod hover;
mod names;
mod navigation;
mod outline;
mod protocol;
mod workspace;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use lsp_server::{Connection, ErrorCode, Message, Notification, Request, Response};
use serde_json::{Value, json};

use self::hints::Hints;
use self::protocol::{Answer, Refusal};
use self::workspace::Workspace;
use crate::syntax::STACK_SIZE;

/// While changes come closer together than this, only the last text is checked.
const PAUSE: Duration = Duration::from_millis(10);

/// Serves on standard input and output until the editor leaves. Gives whether it shut the server down first.
pub fn serve() -> bool {
    let (connection, threads) = Connection::stdio();
    let Ok((id, parameters)) = connection.initialize_start() else { return false };
    let about = json!({ "capabilities": capabilities(), "serverInfo": { "name": "rel", "version": env!("CARGO_PKG_VERSION") } });
    if connection.initialize_finish(id, about).is_err() {
        return false;
    }
    let hints = Hints::start(connection.sender.clone());
    let mut server = Server {
        workspace: Workspace::new(&parameters),
        abilities: parameters["capabilities"]["textDocument"].clone(),
        can_refresh_hints: parameters["capabilities"]["workspace"]["inlayHint"]["refreshSupport"] == true,
        requests_sent: 0,
        connection,
        hints,
        is_shut_down: false,
    };
    stacker::grow(STACK_SIZE, || server.run());
    let is_shut_down = server.is_shut_down;
    drop(server);
    // The last answer may still be on its way out, but a solver at work on a hint is not worth waiting for.
    let (done, finished) = crossbeam_channel::bounded(1);
    std::thread::spawn(move || done.send(threads.join().is_ok()));
    let _ = finished.recv_timeout(Duration::from_secs(1));
    is_shut_down
}

fn capabilities() -> Value {
    json!({
        "positionEncoding": "utf-16",
        "textDocumentSync": { "openClose": true, "change": 1, "save": true },
        "hoverProvider": true,
        "completionProvider": { "triggerCharacters": [".", "("] },
        "definitionProvider": true,
        "referencesProvider": true,
        "renameProvider": { "prepareProvider": true },
        "documentSymbolProvider": true,
        "documentFormattingProvider": true,
        "codeActionProvider": { "codeActionKinds": ["quickfix"] },
        "inlayHintProvider": true,
    })
}

struct Server {
    connection: Connection,
    workspace: Workspace,
    hints: Hints,
    /// What the editor has said that it can show.
    abilities: Value,
    can_refresh_hints: bool,
    requests_sent: i32,
    is_shut_down: bool,
}

impl Server {
    fn run(&mut self) {
        while let Some(message) = self.next_message() {
            match message {
                Message::Notification(notice) if notice.method == "exit" => return,
                Message::Notification(notice) => self.workspace.take(&notice),
                Message::Request(request) => self.respond(request),
                Message::Response(_) => {}
            }
        }
    }

    fn next_message(&mut self) -> Option<Message> {
        if self.workspace.has_news() {
            match self.connection.receiver.recv_timeout(PAUSE) {
                Ok(message) => return Some(message),
                Err(_) => self.publish(),
            }
        }
        self.connection.receiver.recv().ok()
    }

    /// If the editor has gone, the next read ends the loop.
    fn send(&self, message: impl Into<Message>) {
        let _ = self.connection.sender.send(message.into());
    }

    fn publish(&mut self) {
        for parameters in catch_unwind(AssertUnwindSafe(|| self.workspace.news())).unwrap_or_default() {
            self.send(Notification::new("textDocument/publishDiagnostics".to_owned(), parameters));
        }
        if self.workspace.take_stale_hints() && self.can_refresh_hints && !self.is_shut_down {
            self.requests_sent += 1;
            let id = format!("refresh-{}", self.requests_sent);
            self.send(Request::new(id.into(), "workspace/inlayHint/refresh".to_owned(), Value::Null));
        }
    }

    fn respond(&mut self, Request { id, method, params }: Request) {
        if self.workspace.has_news() {
            self.publish();
        }
        if method == "textDocument/inlayHint"
            && !self.is_shut_down
            && let Ok(analysis) = self.workspace.analysis(&params)
        {
            return self.hints.ask(id, analysis, params);
        }
        // A fault in one feature must not cost the user the others.
        let failed = |_| Err(Refusal(ErrorCode::InternalError, format!("`{method}` failed")));
        let answer = catch_unwind(AssertUnwindSafe(|| self.answer(&method, &params))).unwrap_or_else(failed);
        self.send(match answer {
            Ok(result) => Response::new_ok(id, result),
            Err(Refusal(code, message)) => Response::new_err(id, code as i32, message),
        });
    }

    fn answer(&mut self, method: &str, parameters: &Value) -> Answer {
        let workspace = &self.workspace;
        let has_markdown = self.abilities["hover"]["contentFormat"]
            .as_array()
            .is_some_and(|formats| formats.contains(&"markdown".into()));
        let place = || {
            workspace
                .analysis(parameters)
                .and_then(|analysis| Ok((analysis.offset(&parameters["position"])?, analysis)))
        };
        match method {
            _ if self.is_shut_down => Err(Refusal(ErrorCode::InvalidRequest, "the server is shut down".to_owned())),
            "shutdown" => {
                self.is_shut_down = true;
                Ok(Value::Null)
            }
            "textDocument/hover" => {
                place().map(|(offset, analysis)| hover::hover(&analysis, offset, has_markdown).into())
            }
            "textDocument/completion" => place().map(|(offset, analysis)| completion::complete(&analysis, offset)),
            "textDocument/definition" => {
                place().map(|(offset, analysis)| navigation::definition(workspace, &analysis, offset).into())
            }
            "textDocument/references" => place().map(|(offset, analysis)| {
                navigation::references(
                    workspace,
                    &analysis,
                    offset,
                    parameters["context"]["includeDeclaration"] != false,
                )
            }),
            "textDocument/prepareRename" => {
                place().map(|(offset, analysis)| navigation::renamable(&analysis, offset).into())
            }
            "textDocument/rename" => place().and_then(|(offset, analysis)| {
                navigation::rename(workspace, &analysis, offset, parameters["newName"].as_str().unwrap_or_default())
            }),
            "textDocument/documentSymbol"
                if self.abilities["documentSymbol"]["hierarchicalDocumentSymbolSupport"] != true =>
            {
                workspace.analysis(parameters).map(|analysis| {
                    outline::flattened(&outline::symbols(&analysis), &parameters["textDocument"]["uri"], "").into()
                })
            }
            "textDocument/documentSymbol" => workspace.analysis(parameters).map(|analysis| outline::symbols(&analysis)),
            "textDocument/formatting" => workspace.analysis(parameters).map(|analysis| outline::formatting(&analysis)),
            "textDocument/codeAction" => {
                workspace.analysis(parameters).and_then(|analysis| diagnostics::fixes(&analysis, parameters))
            }
            "textDocument/inlayHint" => Ok(Value::Null),
            _ => Err(Refusal(ErrorCode::MethodNotFound, format!("`{method}` is not offered"))),
        }
    }
}
