import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { serve } from '@skyweir/sandbox'
import { expect, onTestFinished } from 'vitest'
import { temporaryFolder } from '../support/folder.ts'
import { connect } from '../support/postgres.ts'
import { startNode } from '../support/process.ts'
import { ADMIN_TOKEN } from '../support/rig.ts'
import { until } from '../support/until.ts'

/**
 * What an operator has: a folder to work in, settings that follow a sandbox network, and embedded servers under
 * `data`. Either version can be started there. It is all closed when the test ends.
 */
export async function install(network, overrides = {}) {
  const stack = new AsyncDisposableStack()
  onTestFinished(() => stack.disposeAsync())
  const folder = stack.use(temporaryFolder()).path
  const sandbox = stack.use(await serve(network))
  const env = {
    ...sandbox.settings,
    ADMIN_TOKEN,
    SERVICE_DID: 'did:web:appview.test',
    PUBLIC_URL: 'https://appview.test',
    API_RATE_LIMIT: 'off',
    HYDRATE_DELAY_MS: '0',
    CLAIM_IDLE_MS: '2000',
    READER_LEASE_MS: '1000',
    ...overrides,
  }
  const serversFile = join(folder, 'data/index/servers.json')
  const servers = () => JSON.parse(readFileSync(serversFile, 'utf8'))
  const pools = new Map()
  const database = () => {
    const url = env.DATABASE_URL ?? servers().databaseUrl
    if (!pools.has(url)) pools.set(url, stack.use(connect(url)))
    return pools.get(url)
  }
  // A test that fails may have killed the last process that would have stopped them.
  stack.defer(async () => {
    if (!existsSync(serversFile) || servers().users.length === 0) return
    for (const pid of [servers().postgres?.pid, servers().redis?.pid].filter(isRunning)) {
      process.kill(pid, 'SIGINT')
      await until('an embedded server has stopped', () => !isRunning(pid))
    }
  })

  async function run(version, ...args) {
    const result = await version.run(args, env, folder)
    expect(result.code, `skyweir ${args.join(' ')}: ${result.stderr}`).toBe(0)
    return result
  }

  return {
    folder,
    sandbox,
    env,
    servers,
    database,
    query: (text, values?) => database().query(text, values),
    run,
    json: async (version, ...args) => JSON.parse((await run(version, ...args, '--json')).stdout),

    /** Resolves once the role listens. With no role, all of them run. */
    async start(version, role?, more = {}) {
      const started = stack.use(version.start(role ? [role] : [], { ...env, ...more }, folder))
      const origin = await started.url()
      const status = async () => (await fetch(`${origin}/status`)).json()
      return Object.assign(started, { origin, status })
    },

    /** Runs `follow.ts`. */
    follow(version, name, limit?) {
      const args = [
        join(import.meta.dirname, 'follow.ts'),
        version.root,
        name,
        ...(limit ? [`${limit}`] : []),
      ]
      const started = stack.use(startNode(args, env, folder))
      const changes = () => started.stdout.split('\n').slice(0, -1).map(JSON.parse)
      return Object.assign(started, { changes })
    },

    /** Until the result is disposed of, no batch can be written. */
    async holdBatches() {
      const client = await database().pool.connect()
      await client.query('begin; lock table record in share mode')
      return { [Symbol.asyncDispose]: () => client.query('rollback').finally(() => client.release()) }
    },
  }
}

export function isRunning(pid) {
  try {
    return Boolean(pid) && process.kill(pid, 0)
  } catch {
    return false
  }
}

/** The relay's last event is committed, by the `/status` of a running role. */
export function committed(role, network) {
  return until(`seq ${network.log.lastSeq} is committed`, async () =>
    (await role.status()).sources.some(
      ({ kind, committed }) => kind === 'relay' && committed === network.log.lastSeq,
    ),
  )
}

/** Waits for `read` to give what is expected, and if it never does, fails with the difference. */
export function eventually(read) {
  return expect.poll(read, { timeout: 60_000, interval: 200 })
}
