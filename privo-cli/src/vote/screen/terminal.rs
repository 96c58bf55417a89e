//! Taking the terminal over, and giving it back as it was: on return, on an error, on a signal, on
//! Ctrl-Z and on a panic.

use std::io::{self, BufWriter, Stdout, Write};
use std::mem::ManuallyDrop;
use std::panic;

use nix::sys::signal::{SigSet, Signal, raise};
use nix::sys::termios::{self, InputFlags, LocalFlags, SetArg, SpecialCharacterIndices, Termios};
use ratatui::backend::TermionBackend;
use ratatui::layout::Rect;
use ratatui::{Frame, TerminalOptions, Viewport};

use crate::error::{Context, Result};

/// The alternate screen, cleared; no cursor; no wrapping at the edge; pastes marked.
const ENTER: &str = "\x1b[?1049h\x1b[m\x1b[2J\x1b[?25l\x1b[?7l\x1b[?2004h";
/// Clears first, for a terminal that has no alternate screen and would keep the last question.
const LEAVE: &str = "\x1b[m\x1b[2J\x1b[H\x1b[?2004l\x1b[?7h\x1b[?25h\x1b[?1049l";
const FAILED: &str = "cannot use the terminal";
/// More than any screen has, and few enough to keep in memory.
const MAX_SIDE: u16 = 1000;

type Canvas = ratatui::Terminal<TermionBackend<BufWriter<Stdout>>>;

pub(super) struct Terminal {
    original: Termios,
    /// Its `drop` panics on a terminal that has hung up.
    canvas: ManuallyDrop<Canvas>,
}

impl Terminal {
    pub(super) fn enter() -> Result<Self> {
        let original = termios::tcgetattr(io::stdin()).context(FAILED)?;
        // The message would vanish with the alternate screen. The hook must be `Sync`.
        let (report, saved) = (panic::take_hook(), std::sync::Mutex::new(original.clone()));
        panic::set_hook(Box::new(move |info| {
            if let Ok(original) = saved.lock() {
                leave(&original);
            }
            report(info);
            std::process::exit(101);
        }));
        let mut terminal = Self { original, canvas: ManuallyDrop::new(canvas().context(FAILED)?) };
        terminal.renew().map(|()| terminal)
    }

    /// Starts from a blank screen of the present size, and drops the keys that were typed ahead.
    pub(super) fn renew(&mut self) -> Result<()> {
        let mut raw = self.original.clone();
        raw.local_flags
            .remove(LocalFlags::ECHO | LocalFlags::ECHONL | LocalFlags::ICANON | LocalFlags::IEXTEN);
        // Ctrl-S would freeze the picture while the requests behind it change.
        raw.input_flags.remove(InputFlags::IXON);
        raw.control_chars[SpecialCharacterIndices::VMIN as usize] = 1;
        raw.control_chars[SpecialCharacterIndices::VTIME as usize] = 0;
        termios::tcsetattr(io::stdin(), SetArg::TCSAFLUSH, &raw).context(FAILED)?;
        *self.canvas = canvas().context(FAILED)?;
        write(ENTER).context(FAILED)
    }

    /// Returns once the picture has been sent.
    pub(super) fn draw(&mut self, draw: impl FnOnce(&mut Frame)) -> Result<()> {
        self.canvas.draw(draw).context(FAILED)?;
        termios::tcdrain(io::stdout()).context(FAILED)
    }

    /// Stops this process until the shell brings it back.
    pub(super) fn suspend(&mut self) -> Result<()> {
        leave(&self.original);
        // Unlike SIGSTOP, it does nothing where no shell could.
        let stop = SigSet::from(Signal::SIGTSTP);
        let stopped = raise(Signal::SIGTSTP).and_then(|()| stop.thread_unblock());
        stopped.and_then(|()| stop.thread_block()).context("cannot stop")?;
        self.renew()
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        leave(&self.original);
    }
}

fn canvas() -> io::Result<Canvas> {
    let size = rustix::termios::tcgetwinsize(io::stdout())?;
    // A serial line knows no size.
    let side = |side: u16, usual| if side == 0 { usual } else { side.min(MAX_SIDE) };
    let viewport = Viewport::Fixed(Rect::new(0, 0, side(size.ws_col, 80), side(size.ws_row, 24)));
    Canvas::with_options(TermionBackend::new(BufWriter::new(io::stdout())), TerminalOptions { viewport })
}

/// Drops unread keys too, or the shell would show them. After a hang-up there is nothing to restore.
fn leave(original: &Termios) {
    let _ = write(LEAVE);
    let _ = termios::tcsetattr(io::stdin(), SetArg::TCSAFLUSH, original);
}

fn write(codes: &str) -> io::Result<()> {
    let mut out = io::stdout();
    out.write_all(codes.as_bytes()).and_then(|()| out.flush())
}
