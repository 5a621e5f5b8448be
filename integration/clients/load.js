import { Queue, Worker } from 'bullmq';

import { range } from './helpers.js';

const kinds = [{}, {}, { priority: 3 }, { delay: 20 }, { attempts: 2 }, { attempts: 2, backoff: 10 }];

// load keeps jobs moving between all of a queue's lists. It removes none, so
// each id that was given out must be in one of them.
export async function load({ connection, watched, concurrency }) {
  const queue = watched(new Queue('load', { connection }));
  const run = async (job) => {
    if (job.attemptsMade + 1 < job.opts.attempts) {
      throw new Error('planned failure');
    }
  };
  watched(new Worker('load', run, { connection, concurrency }));
  let added = 0;
  const produce = async () => {
    for (;;) {
      await queue.add('job', {}, kinds[added++ % kinds.length]);
    }
  };
  await Promise.all(range(10).map(produce));
}
