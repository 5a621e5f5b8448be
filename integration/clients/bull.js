// Drives Bull 4 against a server on 127.0.0.1, and fails on a wrong result:
//
//   node bull.js check --port PORT
import assert from 'node:assert/strict';

import Queue from 'bull';
import sources from 'bull/lib/scripts/index.js';

import { range, until } from './helpers.js';
import { main } from './main.js';

const hour = 3_600_000;

const addMany = (queue, count, optsOf = () => ({})) => Promise.all(range(count).map((n) => queue.add({ n }, optsOf(n))));

// processAll returns the jobs in the order of their attempts.
async function processAll(queue, count, concurrency, run = () => {}) {
  const attempts = [];
  let completed = 0;
  queue.on('completed', () => completed++);
  queue.process(concurrency, async (job) => {
    attempts.push(job);
    return run(job);
  });
  await until(() => completed === count);
  return attempts;
}

const numbersOf = (jobs) => jobs.map((job) => job.data.n).sort((a, b) => a - b);

const scenarios = {
  async eachJobCompletesOnce(open) {
    const queue = open();
    const [attempts] = await Promise.all([
      processAll(queue, 300, 10, (job) => 2 * job.data.n),
      addMany(queue, 200, (n) => (n % 2 ? { delay: 50 + n } : {})),
      queue.addBulk(range(100).map((n) => ({ data: { n: 200 + n } }))),
    ]);
    assert.deepEqual(numbersOf(attempts), range(300));
    const completed = await queue.getCompleted();
    assert.deepEqual(numbersOf(completed), range(300));
    for (const job of completed) {
      assert.equal(job.returnvalue, 2 * job.data.n);
      assert.ok(job.processedOn >= job.timestamp + job.opts.delay);
    }
  },

  async prioritiesAreKept(open) {
    const queue = open();
    await addMany(queue, 100, (n) => ({ priority: 1 + ((n * 7) % 10) }));
    const attempts = await processAll(queue, 100, 1);
    assert.deepEqual(attempts.map((job) => job.opts.priority), range(100).map((n) => 1 + Math.floor(n / 10)));
  },

  async failuresAreRetried(open) {
    const queue = open();
    await addMany(queue, 40, (n) => ({ attempts: 3, backoff: (n % 2) * 20, removeOnComplete: 5 }));
    const attempts = await processAll(queue, 40, 5, (job) => assert.equal(job.attemptsMade, 2));
    assert.deepEqual(numbersOf(attempts), range(40).flatMap((n) => [n, n, n]));
    assert.equal(await queue.getCompletedCount(), 5);
  },

  async limitAdmitsItsMaximum(open) {
    const queue = open({ limiter: { max: 10, duration: hour } });
    await addMany(queue, 30);
    const attempts = await processAll(queue, 10, 1);
    await until(async () => (await queue.getDelayedCount()) === 20);
    assert.deepEqual(numbersOf(attempts), range(10));
  },

  async shortLimitLetsAllThrough(open) {
    const queue = open({ limiter: { max: 10, duration: 50 } });
    await addMany(queue, 100, () => ({ removeOnComplete: true }));
    assert.deepEqual(numbersOf(await processAll(queue, 100, 5)), range(100));
  },

  async aLockIsExtended(open) {
    const queue = open();
    await addMany(queue, 1);
    const job = await queue.getNextJob();
    assert.equal(await job.extendLock(hour), 1);
    assert.ok((await queue.client.pttl(job.lockKey())) > hour / 2);
    await job.moveToCompleted('done', false, true);
    assert.equal(await job.getState(), 'completed');
  },

  async removedJobsLeaveNothing(open) {
    const queue = open();
    const jobs = await addMany(queue, 60, (n) => [{}, { delay: hour }, { priority: 2 }][n % 3]);
    assert.equal(await queue.count(), 60);
    await Promise.all(jobs.map((job) => job.remove()));
    assert.deepEqual(await queue.client.keys(queue.toKey('*')), [queue.toKey('id')]);
  },
};

async function check({ name: run, connection, watched }) {
  for (const [name, scenario] of Object.entries(scenarios)) {
    let queue;
    await scenario((options) => (queue = watched(new Queue(`${run}-${name}`, { redis: connection, ...options }))));
    await queue.close();
  }
}

const scripts = () => Object.fromEntries(Object.values(sources).map(({ name, content }) => [name, content]));

await main({ check, scripts });
