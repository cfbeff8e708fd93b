//! The Debian package, with its completions and manual pages.

use btrunc_testkit::has_tool;

use crate::process::{Folder, stdout};

#[test]
fn the_package_holds_a_binary_that_runs_anywhere_with_completions_and_manual_pages() {
    if !has_tool("dpkg-shlibdeps", &["--version"]) {
        return;
    }
    let folder = Folder::new();
    let run = |program: &str, args: &[&str]| stdout(folder.program(program).args(args));
    let package = run(
        concat!(env!("CARGO_MANIFEST_DIR"), "/packaging/build-deb"),
        &[env!("CARGO_BIN_EXE_btrunc"), "."],
    );
    let depends = run("dpkg-deb", &["--field", package.trim(), "Depends"]);
    assert!(
        depends.contains("libc6") && depends.contains("libsoapysdr") == cfg!(feature = "soapy"),
        "{depends}"
    );
    run("dpkg-deb", &["--extract", package.trim(), "."]);

    let binary = folder.path("usr/bin/btrunc");
    assert!(run(binary.to_str().unwrap(), &["demo", "--duration", "0.5", "--json"]).contains("call_start"));
    assert!(run("gzip", &["-dc", "usr/share/man/man1/btrunc-rx.1.gz"]).contains(r"\-\-all\-groups"));
    let complete = ". usr/share/bash-completion/completions/btrunc; COMP_WORDS=(btrunc rx --ear); COMP_CWORD=2; \
                    _btrunc btrunc --ear rx; echo ${COMPREPLY[*]}";
    assert_eq!(run("bash", &["-c", complete]).trim(), "--earfcn");
}
