// The moments at which a fault is worth striking.
import { until } from '../../support/until.ts'

const PATIENCE_MS = 120_000
/** A worker reads the first before it verifies a batch, and writes to the second just before it commits. */
export const HOLDS = { beforeTransaction: 'filter', beforeCommit: 'change_log' }

export const eventually = (what, condition) => until(what, condition, PATIENCE_MS, 100)

/** Another lane's fault may undo or hide what `act` does, so it is done again until it shows. */
export function insist(what, act, condition) {
  let nextAt = 0
  return eventually(what, async () => {
    if (await condition()) return true
    if (performance.now() < nextAt) return false
    nextAt = performance.now() + 1500
    await act()
  })
}

/** Calls `strike` while a record of the past is being fetched, and a newcomer's commit waits for its key. */
export async function midLookups({ world }, strike) {
  const { strangers, directories } = world
  try {
    strangers.gate.close()
    await insist(
      'a record is being fetched',
      () => world.play(16),
      () => strangers.gate.held.length > 0,
    )
    directories.gate.close()
    const newcomers = new Set()
    await insist(
      "a newcomer's key is being looked up",
      () => newcomers.add(world.newcomer().did),
      () => directories.gate.held.some((did) => newcomers.has(did)),
    )
    await strike()
  } finally {
    strangers.gate.open()
    directories.gate.open()
  }
}

/** Calls `strike` with a worker that is held in the middle of a batch, while more entries wait behind it. */
export async function midBatch(
  { stores, world, fleet, random },
  strike,
  table = random.pick(Object.values(HOLDS)),
) {
  const blocker = await eventually('Postgres takes a connection', () => stores.pool.connect())
  blocker.on('error', () => {})
  try {
    await blocker.query(
      `begin; lock table ${table} in ${table === HOLDS.beforeCommit ? 'share' : 'access exclusive'} mode`,
    )
    world.play(random.chance(0.15) ? 500 : 60)
    const worker = await eventually('a worker is held in a batch', async () => {
      // A hydrator may reach the table first, and then the workers wait for a lock of that hydrator's.
      const waiting = await stores.query(
        `with recursive held (pid) as (
          select $1::int
          union select waiter.pid from held, pg_stat_activity waiter where held.pid = any(pg_blocking_pids(waiter.pid))
        )
        select application_name from held join pg_stat_activity using (pid)`,
        [blocker.processID],
      )
      return fleet.living('worker').find(({ name }) => waiting.some((row) => row.application_name === name))
    })
    await strike(worker, () => blocker.query('rollback'))
  } finally {
    blocker.release(true)
  }
}
