//! The manual names only files, tests and pages that exist.

use std::fs;
use std::path::{Path, PathBuf};

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn files(folder: &Path, extension: &str) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths
        .flat_map(|path| if path.is_dir() { files(&path, extension) } else { vec![path] })
        .filter(|path| path.extension().is_some_and(|found| found == extension))
        .collect()
}

#[test]
fn the_conformance_tables_name_real_files_and_tests() {
    let sources =
        ["phy", "l2", "rrc", "rt", "tests"].iter().flat_map(|folder| files(&root().join(folder), "rs"));
    let code: String = sources.map(|path| fs::read_to_string(path).unwrap()).collect();
    let page = fs::read_to_string(root().join("docs/conformance.md")).unwrap();
    let quoted = page.split('`').skip(1).step_by(2);
    let names: Vec<&str> = quoted.filter(|name| name.contains(['/', '_'])).collect();
    let exists = |name: &str| {
        if name.contains('/') { root().join(name).exists() } else { code.contains(&format!("fn {name}(")) }
    };
    assert!(names.len() > 100);
    assert_eq!(names.into_iter().filter(|name| !exists(name)).collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn every_link_leads_to_a_file() {
    for page in files(&root().join("docs"), "md").into_iter().chain([root().join("README.md")]) {
        for link in fs::read_to_string(&page).unwrap().split("](").skip(1) {
            let file = link.split([')', '#']).next().unwrap();
            assert!(file.contains("://") || page.parent().unwrap().join(file).exists(), "{page:?}: {file}");
        }
    }
}
