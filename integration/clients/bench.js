import { Queue, Worker } from 'bullmq';

// bench adds jobs one call each, `concurrency` at a time, while one worker of
// that concurrency does nothing with them. The clock stops at the last completion.
export async function bench({ name, connection, watched, jobs, concurrency }) {
  const queue = watched(new Queue(name, { connection, defaultJobOptions: { removeOnComplete: true } }));
  const worker = watched(new Worker(name, async () => {}, { connection, concurrency }));
  await Promise.all([queue.waitUntilReady(), worker.waitUntilReady()]);

  let added = 0;
  let completed = 0;
  const allCompleted = new Promise((resolve) => worker.on('completed', () => ++completed === jobs && resolve()));
  const produce = async () => {
    while (added < jobs) {
      await queue.add('plain', { n: added++ });
    }
  };
  const began = performance.now();
  await Promise.all([allCompleted, ...Array.from({ length: concurrency }, produce)]);
  const seconds = (performance.now() - began) / 1000;

  await worker.close();
  await queue.obliterate();
  await queue.close();
  return { jobs, concurrency, seconds, jobs_per_second: Math.round(jobs / seconds) };
}
