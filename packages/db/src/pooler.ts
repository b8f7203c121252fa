// Skyweir needs each connection to stay with one Postgres session: for its prepared statements, its settings and its
// advisory locks. A pooler such as PgBouncer allows that in session mode alone, and does not tell clients its mode.
import { withRemedy } from '@skyweir/runtime'
import pg from 'pg'

/** A pooler with no session to spare lets a client in, and then keeps its first statement waiting. */
const FIRST_ANSWER_MS = 10_000
const SECOND_ANSWER_MS = 1500
/** The verdict on one connection stands for those that are opened this soon after it. */
const VERDICT_MS = 5000
const ROUNDS = 3

/** Trying again cannot help: the pooler has to be configured otherwise. */
export class SharedSessions extends Error {
  readonly remedy =
    "Skyweir needs a session of its own for each connection. Set the pooler's pool_mode to session, for this database at least, or use Postgres's own host and port."

  constructor(setting: string) {
    super(`${setting} leads to a pooler, such as PgBouncer, in transaction or statement mode`)
  }
}

/** Checks the connections of one pool. */
export class PoolerCheck {
  /** Known once a connection has been admitted. */
  isPooled = false
  private verdict: { at: number; checked: Promise<void> } | undefined
  private readonly config: pg.ClientConfig
  private readonly setting: string

  constructor(config: pg.ClientConfig, setting: string) {
    this.config = config
    this.setting = setting
  }

  /** For a new connection, before anything is prepared on it. */
  async admit(client: pg.ClientBase): Promise<void> {
    const pid = await within(FIRST_ANSWER_MS, sessionOf(client))
    if (pid === undefined) {
      // A gentle close would wait for the answer.
      if (client instanceof pg.Client) client.connection.stream.destroy()
      throw withRemedy(
        new Error('a new connection was accepted, and then got no answer'),
        `If ${this.setting} leads to PgBouncer, its pool is full. Raise default_pool_size to cover every role's connections, or lower DB_POOL_SIZE.`,
      )
    }
    // Postgres greets a client with the session's process id. A pooler makes one up.
    this.isPooled = 'processID' in client && client.processID !== pid
    if (!this.isPooled) return
    if (!this.verdict || performance.now() - this.verdict.at > VERDICT_MS)
      this.verdict = { at: performance.now(), checked: this.assertOwnSession(client) }
    await this.verdict.checked
  }

  /**
   * Throws unless this client keeps a session to itself. It and a second client take turns to ask for their session's
   * process id. A pooler that shares sessions either gives both the same id, or changes the id of one of them. The
   * check leaves nothing behind in any session.
   */
  async assertOwnSession(client: pg.ClientBase): Promise<void> {
    const other = new pg.Client({ ...this.config, pipeline: false }).on('error', () => {})
    const [ours, theirs] = [new Set<number>(), new Set<number>()]
    try {
      // A second client that is refused, or gets no session while ours is idle, is sharing nothing with ours.
      const isServed = await other
        .connect()
        .then(() => within(SECOND_ANSWER_MS, sessionOf(other)))
        .then(Boolean, () => false)
      for (let round = 0; round < ROUNDS; round++) {
        ours.add(await sessionOf(client)).add(await sessionOf(client))
        if (isServed) theirs.add(await sessionOf(other))
      }
    } finally {
      other.end().catch(() => {})
    }
    if (ours.size > 1 || theirs.size > 1 || !ours.isDisjointFrom(theirs))
      throw new SharedSessions(this.setting)
  }
}

async function sessionOf(client: pg.ClientBase): Promise<number> {
  return (await client.query('select pg_backend_pid() as pid')).rows[0].pid
}

/** Undefined if the work takes longer than `ms`. */
function within<T>(ms: number, work: Promise<T>): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => resolve(undefined), ms)
    work.then(resolve, reject).finally(() => clearTimeout(timer))
  })
}
