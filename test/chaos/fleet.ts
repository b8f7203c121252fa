import { mkdtempSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { freePort } from '@skyweir/embedded'
import { captureOf } from '../support/frames.ts'
import { ROOT, skyweir } from '../support/process.ts'

export const ADMIN_TOKEN = 'chaos'
export const CLAIM_IDLE_MS = 1500
const ROLES = ['reader', 'reader', 'worker', 'worker', 'worker', 'hydrator', 'hydrator']

/** Small batches interleave more, and short waits let more happen in a run. */
const SETTINGS = {
  ADMIN_TOKEN,
  BATCH_SIZE: '40',
  CLAIM_IDLE_MS: `${CLAIM_IDLE_MS}`,
  READER_LEASE_MS: '1000',
  STALL_TIMEOUT_MS: '1500',
  HYDRATE_DELAY_MS: '200',
  NOT_FOUND_MS: '3000',
  DB_POOL_SIZE: '5',
  API_RATE_LIMIT: '1000000/300',
  RETENTION: '*=20000d',
  LEXICON_DIR: `${ROOT}examples/sightings`,
}

/** Skyweir's processes. Each has a name, which is also its consumer's and its Postgres connections'. */
export class Fleet {
  readonly all = []
  apiUrl
  private readonly env
  private readonly stores

  constructor(env, stores) {
    this.env = { ...SETTINGS, ...env }
    this.stores = stores
    process.once('exit', this.killAll)
  }

  async startAll() {
    this.apiUrl = `http://127.0.0.1:${await freePort()}`
    await Promise.all([...ROLES, 'api'].map((role) => this.start(role).url()))
  }

  start(role, name = `${role}-${this.all.length}`) {
    const { dataDir, databaseUrl, redisUrl } = this.stores
    const started = skyweir([role], {
      ...this.env,
      CONSUMER_ID: name,
      ...(role === 'reader'
        ? { DATA_DIR: dataDir }
        : { DATABASE_URL: `${databaseUrl}?application_name=${name}`, REDIS_URL: redisUrl }),
      ...(role === 'api' && { PORT: new URL(this.apiUrl).port }),
    })
    const member = Object.assign(started, { role, name, wasKilled: false, ending: undefined })
    member.exited.then((ending) => Object.assign(member, { ending }))
    this.all.push(member)
    return member
  }

  living(role) {
    return this.all.filter((member) => member.role === role && !member.wasKilled)
  }

  async kill(member) {
    member.wasKilled = true
    const ending = await member.kill('SIGKILL')
    if (ending !== 'SIGKILL') throw new Error(`${member.name} had already ended with ${ending}`)
  }

  /** Returns a test of whether any of these processes has logged such a line since now. */
  watch(members, pattern) {
    const lengths = new Map(this.all.map((member) => [member, member.stderr.length]))
    return () => members().some((member) => pattern.test(member.stderr.slice(lengths.get(member))))
  }

  saveLogs(frames) {
    const folder = mkdtempSync(join(tmpdir(), 'skyweir-chaos-'))
    for (const [index, { name, stderr }] of this.all.entries())
      writeFileSync(join(folder, `${index}-${name}.log`), stderr)
    writeFileSync(join(folder, 'frames.bin'), captureOf(frames))
    return folder
  }

  private readonly killAll = () => Promise.all(this.all.map((member) => member.kill('SIGKILL')))

  async [Symbol.asyncDispose]() {
    process.off('exit', this.killAll)
    await this.killAll()
  }
}
