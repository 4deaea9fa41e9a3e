//! Paths as a lock or a package writes them, so that they hold on another machine.

use std::path::{Component, Path, PathBuf};

use indexmap::IndexMap;

use crate::engine::Study;
use crate::formats::files;

/// An absolute path with no `.` or `..` in it. Links are not followed, so files keep their places.
pub(super) fn normalized(path: &Path) -> PathBuf {
    std::path::absolute(path).unwrap_or_else(|_| path.to_owned()).components().fold(
        PathBuf::new(),
        |mut whole, part| {
            if part == Component::ParentDir {
                whole.pop();
            } else {
                whole.push(part);
            }
            whole
        },
    )
}

pub(super) fn slashed(path: &Path) -> String {
    path.iter().map(|part| part.to_string_lossy()).collect::<Vec<_>>().join("/")
}

pub fn relative_to_spec(study: &Study, file: &Path) -> String {
    let (spec, file) = (normalized(&study.spec.path), normalized(file));
    let (ups, rest) = spec
        .ancestors()
        .skip(1)
        .enumerate()
        .find_map(|(ups, folder)| Some((ups, file.strip_prefix(folder).ok()?)))
        .unwrap_or((0, &file));
    "../".repeat(ups) + &slashed(rest)
}

/// The `--set` arguments with each file or glob that they name replaced by its `new_path`, and the files with their
/// new paths. `new_path` takes a folder, and a path from there whose form matters, as years in a glob's folders do.
pub fn portable_settings(
    study: &Study,
    set: &[String],
    new_path: impl Fn(&Path, &Path) -> String,
) -> (Vec<String>, IndexMap<PathBuf, String>) {
    let globs = study.jobs().flat_map(|job| &job.plan.globs);
    let (paths, mut named) = (study.files().into_iter().chain(globs).collect::<Vec<_>>(), IndexMap::new());
    let rewrite = |setting: &String| {
        let (name, value) = setting.split_once('=')?;
        let value = value.trim_matches(['"', '\'']);
        let in_home = value.strip_prefix("~/").and_then(|rest| Some(std::env::home_dir()?.join(rest)));
        let path = *paths.iter().find(|path| ***path == in_home.clone().unwrap_or_else(|| value.into()))?;
        let folder = files::split(path).map(|(folder, _)| folder).or(path.parent())?;
        let folder = &Path::new(".").join(folder);
        let moved = |file: &Path| {
            let inside = normalized(file).strip_prefix(normalized(folder)).map(Path::to_owned);
            new_path(folder, &inside.unwrap_or_else(|_| file.to_owned()))
        };
        for file in files::matching(path).unwrap_or_else(|| vec![path.clone()]) {
            named.insert(file.clone(), moved(&file));
        }
        Some(format!("{name}={}", moved(path)))
    };
    let rewritten: Vec<Option<String>> = set.iter().map(rewrite).collect();
    (rewritten.into_iter().zip(set).map(|(new, old)| new.unwrap_or_else(|| old.clone())).collect(), named)
}
