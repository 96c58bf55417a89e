fn main() {
    // libpam unloads a module at `pam_end`, but a thread's destructors in Rust's library may still
    // have to run after that.
    println!("cargo::rustc-link-arg-cdylib=-Wl,-z,nodelete");
}
