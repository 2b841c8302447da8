//! The language server. One thread reads the editor's messages and answers from the latest analysis; another solves
//! for the inlay hints, so that nothing waits for a solver.

mod analysis;
mod completion;
mod cursor;
mod diagnostics;
pub(crate) mod glossary;
mod hints;
mod hover;
mod names;
mod navigation;
mod outline;
mod protocol;
mod signature;
mod workspace;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use lsp_server::{Connection, ErrorCode, Message, Notification, Request, Response};
use lsp_types::{
    CodeActionKind, CodeActionOptions, CompletionOptions, InitializeResult, OneOf, PositionEncodingKind, RenameOptions,
    ServerCapabilities, ServerInfo, SignatureHelpOptions, TextDocumentSyncKind, TextDocumentSyncOptions,
};
use serde_json::Value;

use self::hints::Hints;
use self::protocol::{Answer, Parameters, RequestError, strict_uri};
use self::workspace::Workspace;
use crate::syntax::STACK_SIZE;

/// While changes come closer together than this, only the last text is checked.
const DEBOUNCE: Duration = Duration::from_millis(10);

/// Serves on standard input and output until the editor leaves. Gives whether it shut the server down first.
pub fn serve() -> bool {
    let (connection, threads) = Connection::stdio();
    let Ok((id, parameters)) = connection.initialize_start() else { return false };
    let server_info = Some(ServerInfo { name: "rel".to_owned(), version: Some(env!("CARGO_PKG_VERSION").to_owned()) });
    if connection
        .initialize_finish(id, to_json(InitializeResult { capabilities: capabilities(), server_info }))
        .is_err()
    {
        return false;
    }
    let hints = Hints::start(connection.sender.clone());
    let client = &parameters["capabilities"];
    let hover_formats = client["textDocument"]["hover"]["contentFormat"].as_array();
    let mut server = Server {
        workspace: Workspace::new(&parameters),
        can_show_markdown: hover_formats.is_some_and(|formats| formats.contains(&"markdown".into())),
        can_nest_symbols: client["textDocument"]["documentSymbol"]["hierarchicalDocumentSymbolSupport"] == true,
        can_refresh_hints: client["workspace"]["inlayHint"]["refreshSupport"] == true,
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

fn to_json(message: impl serde::Serialize) -> Value {
    serde_json::to_value(message).expect("the protocol's types are JSON")
}

fn capabilities() -> ServerCapabilities {
    let sync = TextDocumentSyncOptions {
        open_close: Some(true),
        change: Some(TextDocumentSyncKind::FULL),
        save: Some(true.into()),
        ..Default::default()
    };
    let completion =
        CompletionOptions { trigger_characters: Some(vec![".".to_owned(), "(".to_owned()]), ..Default::default() };
    let signatures =
        SignatureHelpOptions { trigger_characters: Some(vec!["(".to_owned(), ",".to_owned()]), ..Default::default() };
    let rename = RenameOptions { prepare_provider: Some(true), work_done_progress_options: Default::default() };
    let actions = CodeActionOptions { code_action_kinds: Some(vec![CodeActionKind::QUICKFIX]), ..Default::default() };
    ServerCapabilities {
        position_encoding: Some(PositionEncodingKind::UTF16),
        text_document_sync: Some(sync.into()),
        hover_provider: Some(true.into()),
        completion_provider: Some(completion),
        signature_help_provider: Some(signatures),
        definition_provider: Some(OneOf::Left(true)),
        references_provider: Some(OneOf::Left(true)),
        rename_provider: Some(OneOf::Right(rename)),
        document_symbol_provider: Some(OneOf::Left(true)),
        document_formatting_provider: Some(OneOf::Left(true)),
        code_action_provider: Some(actions.into()),
        inlay_hint_provider: Some(OneOf::Left(true)),
        ..Default::default()
    }
}

struct Server {
    connection: Connection,
    workspace: Workspace,
    hints: Hints,
    can_show_markdown: bool,
    can_nest_symbols: bool,
    can_refresh_hints: bool,
    requests_sent: i32,
    is_shut_down: bool,
}

impl Server {
    fn run(&mut self) {
        while let Some(message) = self.next_message() {
            match message {
                Message::Notification(notice) if notice.method == "exit" => return,
                Message::Notification(Notification { method, params }) => {
                    self.workspace.handle_notification(&method, &serde_json::from_value(params).unwrap_or_default())
                }
                Message::Request(request) => self.respond(request),
                Message::Response(_) => {}
            }
        }
    }

    fn next_message(&mut self) -> Option<Message> {
        if self.workspace.has_changes() {
            match self.connection.receiver.recv_timeout(DEBOUNCE) {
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
        for parameters in catch_unwind(AssertUnwindSafe(|| self.workspace.analyse_changes())).unwrap_or_default() {
            self.send(Notification::new("textDocument/publishDiagnostics".to_owned(), parameters));
        }
        if self.workspace.take_stale_hints() && self.can_refresh_hints && !self.is_shut_down {
            self.requests_sent += 1;
            let id = format!("refresh-{}", self.requests_sent);
            self.send(Request::new(id.into(), "workspace/inlayHint/refresh".to_owned(), Value::Null));
        }
    }

    fn respond(&mut self, Request { id, method, params }: Request) {
        if self.workspace.has_changes() {
            self.publish();
        }
        let params: Parameters = serde_json::from_value(params).unwrap_or_default();
        if method == "textDocument/inlayHint"
            && !self.is_shut_down
            && let Ok(analysis) = self.workspace.analysis(&params)
        {
            return self.hints.ask(id, analysis, params.range);
        }
        // A fault in one feature must not cost the user the others.
        let failed = |_| Err(RequestError(ErrorCode::InternalError, format!("`{method}` failed")));
        let answer = catch_unwind(AssertUnwindSafe(|| self.answer(&method, &params))).unwrap_or_else(failed);
        self.send(match answer {
            Ok(result) => Response::new_ok(id, result),
            Err(RequestError(code, message)) => Response::new_err(id, code as i32, message),
        });
    }

    fn answer(&mut self, method: &str, parameters: &Parameters) -> Answer {
        let (workspace, analysis) = (&self.workspace, self.workspace.analysis(parameters));
        let analysis = || analysis.as_deref().map_err(RequestError::clone);
        let offset = || analysis()?.offset(parameters.position);
        Ok(match method {
            _ if self.is_shut_down => {
                return Err(RequestError(ErrorCode::InvalidRequest, "the server is shut down".to_owned()));
            }
            "shutdown" => {
                self.is_shut_down = true;
                Value::Null
            }
            "textDocument/hover" => to_json(hover::hover(analysis()?, offset()?, self.can_show_markdown)),
            "textDocument/completion" => to_json(completion::complete(analysis()?, offset()?)),
            "textDocument/signatureHelp" => to_json(signature::help(analysis()?, offset()?)),
            "textDocument/definition" => to_json(navigation::definition(workspace, analysis()?, offset()?)),
            "textDocument/references" => {
                let with_declarations = parameters.context.is_none_or(|context| context.include_declaration);
                to_json(navigation::references(workspace, analysis()?, offset()?, with_declarations))
            }
            "textDocument/prepareRename" => to_json(navigation::renamable(analysis()?, offset()?)),
            "textDocument/rename" => {
                to_json(navigation::rename(workspace, analysis()?, offset()?, &parameters.new_name)?)
            }
            "textDocument/documentSymbol" if self.can_nest_symbols => to_json(outline::symbols(analysis()?)),
            "textDocument/documentSymbol" => {
                let uri = parameters.text_document.uri.as_deref().unwrap_or_default();
                to_json(outline::flattened(outline::symbols(analysis()?), &strict_uri(uri), ""))
            }
            "textDocument/formatting" => to_json(outline::formatting(analysis()?)),
            "textDocument/codeAction" => to_json(diagnostics::fixes(analysis()?, parameters)?),
            "textDocument/inlayHint" => Value::Null,
            _ => return Err(RequestError(ErrorCode::MethodNotFound, format!("`{method}` is not offered"))),
        })
    }
}
