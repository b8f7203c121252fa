import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { cpSync, globSync, readFileSync, renameSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { STREAM } from '../stores.ts'
import { eventually, midBatch } from './moments.ts'

const info = async (redis, section, name) =>
  new RegExp(`^${name}:(.*)$`, 'm').exec(await redis.info(section))?.[1]
const hasEntries = (redis) =>
  eventually('entries wait in the stream', async () => (await redis.xlen(STREAM)) > 0)
/** The limiter's counts are in Redis, so a fault that may lose them excuses a 429. */
const losingBudgets = (fault) => (scene) => scene.world.strangers.excusing429s(() => fault(scene))

export const STORE_FAULTS = {
  'Redis restarted': losingBudgets(async (scene) => {
    const { redis, restartRedis } = scene.stores
    await midBatch(scene, async () => {
      const before = await info(redis, 'server', 'run_id')
      await restartRedis()
      assert.notEqual(await info(redis, 'server', 'run_id'), before)
    })
  }),

  'Redis wiped': losingBudgets(async (scene) => {
    const { redis } = scene.stores
    await midBatch(scene, () =>
      eventually('entries are wiped', async () => {
        await hasEntries(redis)
        const [[, before], , [, after]] = await redis.multi().xlen(STREAM).flushall().dbsize().exec()
        return before > 0 && after === 0
      }),
    )
  }),

  'Redis restored from an old snapshot': losingBudgets(async (scene) => {
    const { stores, world } = scene
    const { redis } = stores
    const [live, snapshot] = [join(stores.folder, 'redis'), join(stores.folder, 'snapshot')]
    // The snapshot has entries that are pending, which will have been committed and overtaken when it returns.
    await midBatch(scene, async () => {
      await hasEntries(redis)
      await redis.set('chaos:age', 'old')
      // While an fsync is under way, Redis answers first and writes to its file later.
      await eventually('the copy has that write', () => {
        rmSync(snapshot, { recursive: true, force: true })
        cpSync(live, snapshot, { recursive: true })
        return globSync(`${snapshot}/**/*.{aof,rdb}`).some((file) => readFileSync(file).includes('chaos:age'))
      })
      await redis.set('chaos:age', 'new')
    })
    world.play(100)
    await stores.committed(world.lastSeq())
    await midBatch(scene, async () => {
      await stores.restartRedis(() => {
        rmSync(live, { recursive: true })
        cpSync(snapshot, live, { recursive: true })
      })
      assert.equal(await redis.get('chaos:age'), 'old')
    })
  }),

  async 'Redis out of memory'({ stores: { redis }, world, fleet }) {
    const readerIsRefused = fleet.watch(() => fleet.living('reader'), /OOM/)
    await redis.config('SET', 'maxmemory', 1)
    await eventually('a reader is refused', readerIsRefused)
    await world.after(30)
    await redis.config('SET', 'maxmemory', 0)
  },

  async 'Postgres restarted'(scene) {
    const { stores, random } = scene
    const startedAt = async () =>
      String((await stores.query('select pg_postmaster_start_time()::text as at'))[0].at)
    const before = await eventually('Postgres answers', startedAt)
    // The first two are crashes, after which it recovers from its write-ahead log.
    await midBatch(scene, () => stores.restartPostgres(random.pick(['SIGKILL', 'SIGQUIT', 'SIGINT'])))
    assert.notEqual(await eventually('Postgres answers', startedAt), before)
  },

  async 'Postgres restored from an old copy'(scene) {
    const { stores, world, fleet, listeners } = scene
    let copiedAt
    const [live, copy] = [join(stores.folder, 'postgres'), join(stores.folder, 'copy')]
    await stores.restartPostgres('SIGINT', () => {
      execFileSync('cp', ['-a', live, copy])
      copiedAt = Date.now()
    })
    world.play(100)
    await stores.committed(world.lastSeq())
    const isNoticed = fleet.watch(() => fleet.all, /Postgres went back/)
    await midBatch(scene, () =>
      stores.restartPostgres('SIGQUIT', () => {
        rmSync(live, { recursive: true })
        renameSync(copy, live)
        listeners.forget(copiedAt, Date.now())
      }),
    )
    await eventually('the loss is noticed', isNoticed)
  },

  async "Postgres's connections cut"(scene) {
    await midBatch(scene, async (worker) => {
      const cut = await scene.stores.query(
        `select application_name as name, pg_terminate_backend(pid) from pg_stat_activity
        where backend_type = 'client backend' and application_name <> ''`,
      )
      assert(cut.some(({ name }) => name === worker.name))
    })
  },
}
