//! One thread for a daemon's work and its links, and a deputy for when the work takes long.
//!
//! A step of an election is mostly shorter than handing its packets from thread to thread would be.
//! So the thread that computes also moves the packets, between steps. But a slow disk or a large
//! election must not let the links time out. So the work is polled outside the runtime, which leaves
//! that free for a second thread, and an alarm wakes that thread if a poll lasts.

use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use tokio::runtime::{Builder, Runtime};
use tokio::sync::{Notify, watch};

/// How long the links go unattended at most. QUIC lets an acknowledgement wait longer.
const ABSENCE: Duration = Duration::from_millis(10);
/// How many tasks run between two polls of the work: enough to send a frame to every peer.
const TASKS: u32 = 256;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Worker {
    Present,
    Away,
    Gone,
}

struct Deputy {
    alarm: TimerFd,
    worker: watch::Sender<Worker>,
}

/// Ends the deputy's thread when dropped, so also after a panic.
struct Dismissal<'a>(&'a Deputy);

/// Rung when the work can go on.
#[derive(Default)]
struct Bell(Notify);

/// Runs `work` on this thread, with Tokio's timers, sockets and tasks. It may block; what it
/// spawns may not.
pub fn run<T>(work: impl Future<Output = T>) -> io::Result<T> {
    let runtime = Builder::new_current_thread().event_interval(TASKS).enable_all().build()?;
    let alarm = TimerFd::new(ClockId::CLOCK_MONOTONIC, TimerFlags::TFD_CLOEXEC)?;
    let deputy = Deputy { alarm, worker: watch::Sender::new(Worker::Present) };
    let result = std::thread::scope(|scope| {
        std::thread::Builder::new().name("deputy".into()).spawn_scoped(scope, || deputy.serve(&runtime))?;
        let _dismissal = Dismissal(&deputy);
        take_turns(work, &runtime, &deputy)
    });
    // A name look-up that hangs must not hold up the exit.
    runtime.shutdown_background();
    result
}

fn take_turns<T>(work: impl Future<Output = T>, runtime: &Runtime, deputy: &Deputy) -> io::Result<T> {
    let _inside = runtime.enter();
    let (mut work, bell) = (pin!(work), Arc::new(Bell::default()));
    let waker = Waker::from(bell.clone());
    loop {
        deputy.tell(Worker::Away, ABSENCE)?;
        if let Poll::Ready(result) = work.as_mut().poll(&mut Context::from_waker(&waker)) {
            return Ok(result);
        }
        deputy.tell(Worker::Present, Duration::ZERO)?;
        runtime.block_on(async {
            bell.0.notified().await;
            // The tasks get their turn even if the bell has rung already.
            tokio::task::yield_now().await;
        });
    }
}

impl Deputy {
    fn serve(&self, runtime: &Runtime) {
        let mut worker = self.worker.subscribe();
        while self.alarm.wait().is_ok() && *worker.borrow() != Worker::Gone {
            runtime.block_on(async { drop(worker.wait_for(|worker| *worker != Worker::Away).await) });
        }
    }

    /// Sets the alarm to `wake_in`, or for zero turns it off.
    fn tell(&self, worker: Worker, wake_in: Duration) -> io::Result<()> {
        self.worker.send_replace(worker);
        Ok(self.alarm.set(Expiration::OneShot(wake_in.into()), TimerSetTimeFlags::empty())?)
    }
}

impl Drop for Dismissal<'_> {
    fn drop(&mut self) {
        self.0.tell(Worker::Gone, Duration::from_nanos(1)).expect("an open timer takes any valid time");
    }
}

impl Wake for Bell {
    fn wake(self: Arc<Self>) {
        self.0.notify_one();
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;
    use std::thread;

    use tokio::net::UdpSocket;

    use super::*;

    const PATIENCE: Duration = Duration::from_secs(60);

    #[test]
    fn sockets_and_timers_are_served_each_time_the_work_blocks() {
        let work = async {
            let server = UdpSocket::bind("127.0.0.1:0").await?;
            let client = std::net::UdpSocket::bind("127.0.0.1:0")?;
            client.connect(server.local_addr()?)?;
            client.set_read_timeout(Some(PATIENCE))?;
            tokio::spawn(async move {
                let mut byte = [0];
                while let Ok((_, from)) = server.recv_from(&mut byte).await {
                    tokio::time::sleep(ABSENCE).await;
                    server.send_to(&byte, from).await.unwrap();
                }
            });
            let mut answers = [[0]; 3];
            for (number, answer) in (1..).zip(&mut answers) {
                client.send(&[number])?;
                client.recv(answer)?;
                tokio::time::sleep(ABSENCE).await;
            }
            io::Result::Ok(answers)
        };
        assert_eq!(run(work).unwrap().unwrap(), [[1], [2], [3]]);
    }

    #[test]
    fn neither_a_task_nor_the_work_starves_the_other_by_never_resting() {
        let (sender, ended) = mpsc::channel();
        thread::spawn(move || {
            run(async {
                let (turn, turns) = watch::channel(0);
                tokio::spawn(async move {
                    loop {
                        turn.send_modify(|turn| *turn += 1);
                        tokio::task::yield_now().await;
                    }
                });
                while *turns.borrow() < 1000 {
                    tokio::task::yield_now().await;
                }
                sender.send(()).unwrap();
            })
        });
        assert_eq!(ended.recv_timeout(PATIENCE), Ok(()));
    }

    #[test]
    fn a_panic_of_the_work_ends_the_deputy_whether_it_sleeps_or_serves() {
        for serves in [false, true] {
            let (sender, ended) = mpsc::channel();
            thread::spawn(move || {
                let work = || async {
                    if serves {
                        let (sender, served) = mpsc::channel();
                        tokio::spawn(async move { sender.send(()) });
                        served.recv().unwrap();
                    }
                    panic!("on purpose")
                };
                sender.send(std::panic::catch_unwind(|| run::<()>(work())).is_err())
            });
            assert_eq!(ended.recv_timeout(PATIENCE), Ok(true));
        }
    }
}
