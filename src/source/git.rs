//! Files as they were at a revision, read through the `git` command.

use std::io::Write;
use std::path::{Component, Path, PathBuf};
use std::process::{Command, Stdio};

#[derive(Clone, Debug)]
pub struct Revision {
    name: String,
    root: PathBuf,
    tree: String,
}

/// What git prints, or else the first line of its complaint.
fn git(folder: &Path, arguments: &[&str], input: &str) -> Result<Vec<u8>, String> {
    let mut command = Command::new("git");
    command.arg("-C").arg(folder).args(arguments).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    // Inside a hook these are set, and would make git take the folder for the top of the work tree.
    command.env_remove("GIT_DIR").env_remove("GIT_WORK_TREE");
    let run = command.spawn().and_then(|mut child| {
        // If git has gone already, its exit code says why.
        let _ = child.stdin.take().map(|mut stdin| stdin.write_all(input.as_bytes()));
        child.wait_with_output()
    });
    let output = run.map_err(|reason| format!("cannot run `git`: {}", reason.kind()))?;
    let complaint = || {
        String::from_utf8_lossy(&output.stderr)
            .lines()
            .next()
            .unwrap_or_default()
            .trim_start_matches("fatal: ")
            .to_owned()
    };
    if output.status.success() { Ok(output.stdout) } else { Err(complaint()) }
}

fn line(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).trim_end_matches(['\n', '\r']).to_owned()
}

/// The real path of as much as exists, and the rest as it is written.
fn real_path(path: &Path) -> PathBuf {
    let whole = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    let existing = whole
        .ancestors()
        .skip(1)
        .find_map(|folder| Some((folder.canonicalize().ok()?, whole.strip_prefix(folder).ok()?)));
    let Some((mut real, rest)) = existing else { return whole.clone() };
    for part in rest.components() {
        if part == Component::ParentDir { _ = real.pop() } else { real.push(part) }
    }
    real
}

impl Revision {
    /// In the repository that holds a file.
    pub fn find(name: &str, file: &Path) -> Result<Self, String> {
        let real = real_path(file);
        let folder = real.ancestors().skip(1).find(|folder| folder.is_dir()).unwrap_or(Path::new("."));
        let root = git(folder, &["rev-parse", "--show-toplevel"], "")
            .map_err(|reason| format!("`{name}` is no file, and cannot be a revision: {reason}"))?;
        let object = |name: &str| {
            git(folder, &["rev-parse", "--verify", "--quiet", "--end-of-options", name], "").map(|found| line(&found))
        };
        let tree = object(name)
            .and_then(|found| object(&format!("{found}^{{tree}}")))
            .map_err(|_| format!("`{name}` is neither a file nor a revision"))?;
        let root = PathBuf::from(line(&root));
        Ok(Self { name: name.to_owned(), root: root.canonicalize().unwrap_or(root), tree })
    }

    /// Nothing for a file outside the repository, which has no revisions.
    pub fn read(&self, path: &Path) -> Option<Result<Vec<u8>, String>> {
        let real = real_path(path);
        let inside = self.inside(&real)?;
        let missing = || format!("there is no such file at `{}`", self.name);
        let folders = real.ancestors().skip(1).take_while(|&folder| folder != self.root);
        if let Some(submodule) = folders.filter(|folder| folder.join(".git").exists()).last() {
            let commit = git(
                &self.root,
                &["rev-parse", "--verify", "--quiet", &format!("{}:{}", self.tree, self.inside(submodule)?)],
                "",
            );
            return commit.map_or(Some(Err(missing())), |commit| {
                Self { name: self.name.clone(), root: submodule.to_owned(), tree: line(&commit) }.read(&real)
            });
        }
        let found =
            git(&self.root, &["cat-file", "--batch-check", "--follow-symlinks"], &format!("{}:{inside}\n", self.tree));
        Some(found.and_then(|found| match line(&found).split(' ').collect::<Vec<_>>()[..] {
            // The filters give the file as a checkout would, and not a pointer to a large one.
            [object, "blob", size] if size.parse::<usize>().is_ok() => {
                git(&self.root, &["cat-file", "--filters", &format!("--path={inside}"), object], "")
            }
            _ => Err(missing()),
        }))
    }

    /// A path as git names it.
    fn inside(&self, real: &Path) -> Option<String> {
        Some(
            real.strip_prefix(&self.root).ok()?.iter().map(|part| part.to_string_lossy()).collect::<Vec<_>>().join("/"),
        )
    }
}
