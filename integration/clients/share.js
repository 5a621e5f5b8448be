import { setTimeout as sleep } from 'node:timers/promises';

import { Queue, Worker } from 'bullmq';

import { range } from './helpers.js';

const kinds = [{}, {}, {}, { priority: 3 }, { delay: 20 }];

// share prints the id of each job that it runs. Ids are its own, so that an add
// whose reply was lost can be repeated.
export async function share({ port, jobs }) {
  const connection = { host: '127.0.0.1', port, retryStrategy: () => 50, maxRetriesPerRequest: null };
  const queue = new Queue('shared', { connection });
  const worker = new Worker('shared', async (job) => console.log(`ran ${job.id}`), {
    connection,
    concurrency: 10,
    runRetryDelay: 50,
    // A job whose reply was lost on its way to a worker comes back as stalled.
    lockDuration: 10_000,
    stalledInterval: 1000,
  });
  for (const emitter of [queue, worker]) {
    emitter.on('error', (error) => console.log(`error ${error.message}`));
  }
  let added = 0;
  const produce = async () => {
    while (added < jobs) {
      const n = added++;
      const options = { ...kinds[n % kinds.length], jobId: `from-${port}-${n}` };
      while (!(await queue.add('job', {}, options).catch(() => sleep(50)))) {}
    }
  };
  await Promise.all(range(5).map(produce));
  await new Promise(() => setInterval(() => {}, 1000));
}
