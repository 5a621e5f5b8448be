import { once } from 'node:events';

import { Queue, Worker } from 'bullmq';

const defaultJobOptions = { removeOnComplete: true };

// bench adds jobs to each queue one call each, `concurrency` at a time, while a
// worker of that concurrency does nothing with them. Each queue is warmed up first.
export async function bench({ name, connection, workerConnection, watched, jobs, queues, concurrency }) {
  const pairs = Array.from({ length: queues }, (_, i) => ({
    queue: watched(new Queue(`${name}-${i}`, { connection, defaultJobOptions })),
    worker: watched(new Worker(`${name}-${i}`, async () => {}, { connection: workerConnection, concurrency })),
  }));
  const work = ({ queue, worker }, count) => {
    let added = 0;
    let completed = 0;
    const allCompleted = new Promise((resolve) => worker.on('completed', () => ++completed === count && resolve()));
    const produce = async () => {
      while (added < count) {
        await queue.add('plain', { n: added++ });
      }
    };
    return Promise.all([allCompleted, ...Array.from({ length: concurrency }, produce)]);
  };

  const share = Math.ceil(jobs / queues);
  await Promise.all(pairs.map((pair) => work(pair, Math.ceil(share / 10))));
  const began = performance.now();
  await Promise.all(pairs.map((pair) => work(pair, share)));
  const seconds = (performance.now() - began) / 1000;

  for (const { queue, worker } of pairs) {
    await worker.close();
    await queue.obliterate();
    await queue.close();
  }
  return { jobs: share * queues, concurrency, seconds, jobs_per_second: Math.round((share * queues) / seconds) };
}

// serial completes jobs and then removes as many, never two at a time. Its
// queue has a fixed name, so that one run warms it up for the next.
export async function serial({ connection, watched, jobs }) {
  const queue = watched(new Queue('serial', { connection, defaultJobOptions }));
  const worker = watched(new Worker('serial', async () => {}, { connection }));
  for (let n = 0; n < jobs; n++) {
    await Promise.all([once(worker, 'completed'), queue.add('plain', { n })]);
  }
  await worker.close();
  for (let n = 0; n < jobs; n++) {
    await (await queue.add('plain', { n })).remove();
  }
  await queue.close();
  return { jobs };
}

// drain times one queue.drain() of waiting jobs.
export async function drain({ name, connection, watched, jobs }) {
  const queue = watched(new Queue(name, { connection }));
  for (let added = 0; added < jobs; added += 1000) {
    await queue.addBulk(Array.from({ length: Math.min(1000, jobs - added) }, (_, i) => ({ name: 'plain', data: { n: added + i } })));
  }
  const before = await queue.count();
  const began = performance.now();
  await queue.drain();
  const seconds = (performance.now() - began) / 1000;
  const after = await queue.count();
  if (before !== jobs || after !== 0) {
    throw new Error(`${before} of ${jobs} jobs waited before the drain, and ${after} after it`);
  }
  await queue.obliterate();
  await queue.close();
  return { jobs, seconds };
}
