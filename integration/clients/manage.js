import assert from 'node:assert/strict';

import { FlowProducer, Queue, Worker } from 'bullmq';
import Redis from 'ioredis';

import { range, until } from './helpers.js';

const hour = 3_600_000;

const addMany = (queue, count, opts) => Promise.all(range(count).map((n) => queue.add('job', { n }, opts)));

async function assertCounts(queue, want) {
  assert.deepEqual(Object.fromEntries(Object.entries(await queue.getJobCounts()).filter(([, count]) => count > 0)), want);
}

const scenarios = {
  async limitAdmitsItsMaximum({ queue, startWorker }) {
    await addMany(queue, 30);
    const worker = startWorker(null, { limiter: { max: 10, duration: hour } });
    for (const n of range(10)) {
      const job = await worker.getNextJob('token', { block: false });
      assert.equal(job.data.n, n);
      await job.moveToCompleted(n, 'token', false);
    }
    assert.equal(await worker.getNextJob('token', { block: false }), undefined);
    assert.ok((await queue.getRateLimitTtl(10)) > hour / 2);
    await assertCounts(queue, { completed: 10, waiting: 20 });
  },

  // The limiter's key expires again and again under the scripts that use it.
  async shortLimitLetsAllThrough({ queue, startWorker }) {
    await addMany(queue, 200);
    const seen = [];
    startWorker(async (job) => void seen.push(job.data.n), { concurrency: 5, limiter: { max: 10, duration: 50 } });
    await until(async () => (await queue.getCompletedCount()) === 200);
    assert.deepEqual(seen.sort((a, b) => a - b), range(200));
  },

  async onlyTheHolderExtendsALock({ queue, startWorker, redis }) {
    await addMany(queue, 1);
    const worker = startWorker(null);
    const job = await worker.getNextJob('token');
    const timeLeft = () => redis.pttl(queue.toKey(`${job.id}:lock`));
    assert.equal(await job.extendLock('forged', hour), 0);
    assert.ok((await timeLeft()) < hour / 2);
    assert.equal(await job.extendLock('token', hour), 1);
    assert.ok((await timeLeft()) > hour / 2);
    assert.deepEqual(await worker.extendJobLocks([job.id, 'none'], ['token', 'token'], 3 * hour), ['none']);
    assert.ok((await timeLeft()) > 2 * hour);
    assert.equal(await queue.remove(job.id), 0);
    await assert.rejects(job.moveToCompleted(1, 'forged', false), /lock/i);
    await job.moveToCompleted(1, 'token', false);
    await assertCounts(queue, { completed: 1 });
  },

  async failedJobsAreRetriedByHand({ queue, startWorker }) {
    const jobs = await addMany(queue, 20);
    let broken = true;
    startWorker(async () => assert.ok(!broken), { concurrency: 5 });
    await until(async () => (await queue.getFailedCount()) === 20);
    broken = false;
    await Promise.all(jobs.map((job) => job.retry()));
    await until(async () => (await queue.getCompletedCount()) === 20);
    await assertCounts(queue, { completed: 20 });
  },

  async onlyTheNewestFinishedJobsAreKept({ queue, startWorker }) {
    for (const [removeOnComplete, kept] of [[true, 0], [5, 5], [{ age: 3600, count: 8 }, 8]]) {
      await addMany(queue, 50, { removeOnComplete });
      let completed = 0;
      const worker = startWorker(async () => {}, { concurrency: 10 }).on('completed', () => completed++);
      await until(() => completed === 50);
      await worker.close();
      await assertCounts(queue, kept ? { completed: kept } : {});
    }
  },

  async removedJobsLeaveNothing({ queue, flows, jobKeys }) {
    const jobs = (await Promise.all([{}, { delay: hour }, { priority: 2 }].map((opts) => addMany(queue, 20, opts)))).flat();
    const node = { name: 'job', queueName: queue.name };
    const flow = await flows.add({ ...node, children: [node, { ...node, children: [node, node] }] });
    await assertCounts(queue, { waiting: 23, delayed: 20, prioritized: 20, 'waiting-children': 2 });
    await Promise.all([...jobs, flow.job].map((job) => job.remove()));
    await assertCounts(queue, {});
    assert.deepEqual(await jobKeys(), []);
  },

  async drainLeavesNothing({ queue, jobKeys }) {
    await Promise.all([addMany(queue, 1000), addMany(queue, 50, { priority: 2 }), addMany(queue, 50, { delay: hour })]);
    await queue.drain();
    await assertCounts(queue, { delayed: 50 });
    await queue.drain(true);
    await assertCounts(queue, {});
    assert.deepEqual(await jobKeys(), []);
  },
};

// manage runs each scenario on a queue of its own.
export async function manage({ connection, watched }) {
  const redis = watched(new Redis(connection));
  const flows = watched(new FlowProducer({ connection }));
  for (const [name, scenario] of Object.entries(scenarios)) {
    const queue = watched(new Queue(name, { connection }));
    const workers = [];
    const startWorker = (run, options) => {
      workers.push(watched(new Worker(name, run, { connection, ...options })));
      return workers.at(-1);
    };
    const jobKeys = async () => (await redis.keys(queue.toKey('*'))).filter((key) => !/:(id|meta|events|marker|pc)$/.test(key));
    await scenario({ queue, flows, redis, startWorker, jobKeys });
    await Promise.all([queue, ...workers].map((each) => each.close()));
  }
  await Promise.all([flows.close(), redis.quit()]);
}
