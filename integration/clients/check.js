import { FlowProducer, Queue, Worker } from 'bullmq';

const total = 1000;

const jobsOf = (kind, count, describe = () => ({})) =>
  Array.from({ length: count }, (_, i) => {
    const { data, opts } = describe(i);
    return { name: kind, data: { label: `${kind}-${i}`, ...data }, opts };
  });

// The flow has 100 jobs: a root over 9 branches of 10 leaves each.
function flowIn(queueName) {
  const leaves = jobsOf('leaf', 90).map((job) => ({ ...job, queueName }));
  const branches = jobsOf('branch', 9).map((job, i) => ({ ...job, queueName, children: leaves.slice(10 * i, 10 * i + 10) }));
  return { ...jobsOf('root', 1)[0], queueName, children: branches };
}

// check reports every attempt and every completion. bullmq_test.go judges them.
export async function check({ name, connection, watched }) {
  const queue = watched(new Queue(name, { connection }));
  const flows = watched(new FlowProducer({ connection }));
  const addEach = (jobs) => Promise.all(jobs.map((job) => queue.add(job.name, job.data, job.opts)));

  const attempts = [];
  const completions = [];
  let finish;
  const finished = new Promise((resolve) => (finish = resolve));
  const startWorker = (worker) => {
    // A job's result is the number of jobs in its tree.
    const run = async (job) => {
      const due = job.timestamp + (job.opts.delay ?? 0);
      attempts.push({ id: job.id, label: job.data.label, worker, priority: job.opts.priority ?? 0, early_ms: due - Date.now() });
      if (job.attemptsMade < (job.data.failures ?? 0)) {
        throw new Error('planned failure');
      }
      return Object.values(await job.getChildrenValues()).reduce((sum, size) => sum + size, 1);
    };
    return watched(new Worker(name, run, { connection, concurrency: 5 })).on('completed', (job, result) => {
      if (completions.push({ label: job.data.label, result }) === total) {
        finish();
      }
    });
  };

  // These are all there before a worker is, so their order is defined.
  await addEach(jobsOf('prioritized', 200, (i) => ({ opts: { priority: 1 + ((i * 7) % 10) } })));
  const workers = [startWorker(0), startWorker(1)];
  await Promise.all([
    addEach(jobsOf('plain', 200)),
    addEach(jobsOf('delayed', 150, (i) => ({ opts: { delay: 100 + 5 * i } }))),
    addEach(jobsOf('retried', 150, (i) => ({ data: { failures: 2 }, opts: { attempts: 3, backoff: (i % 2) * 20 } }))),
    queue.addBulk(jobsOf('bulk', 200)),
    flows.add(flowIn(name)),
    finished,
  ]);

  await Promise.all(workers.map((worker) => worker.close()));
  const counts = await queue.getJobCounts();
  await Promise.all([queue.close(), flows.close()]);
  return { queue: name, attempts, completions, counts };
}
