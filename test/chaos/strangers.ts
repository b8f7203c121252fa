import { Crowd } from '@skyweir/sandbox'
import { Gate } from './gate.ts'

/** Large enough that accounts which the index has not met keep turning up until the end of a run. */
const CROWD = { population: 500, online: 250, oldPosts: 300 }
/** The limit is above the crowd's average need, and below that of a burst. */
export const STRANGERS_HOSTS = { hosts: 4, delayMs: 80, limit: { requests: 16, seconds: 2 } }
const { limit } = STRANGERS_HOSTS
const WINDOW_MS = limit.seconds * 1000

/** A sweep takes "not found" for a deletion, so even a host that gives out no records tells the truth about accounts. */
export const isAboutStatus = ({ pathname }) => /\.(listRepos|getRepoStatus)$/.test(pathname)

/**
 * A crowd with a past, on hosts that give out single records of that past and nothing else. What a stranger writes
 * during the run can therefore only reach the index through the stream.
 */
export class Strangers {
  readonly crowd
  /** In front of the records of the past. */
  readonly gate = new Gate()
  /** Whether any host has been asked as fast as it allows. Until then, a lack of 429s proves nothing. */
  hasReachedLimit = false
  private readonly hosts
  private excuses = 0
  private counted429s = 0
  private unexcused429s = 0

  constructor(network, hosts) {
    this.hosts = hosts
    this.crowd = new Crowd(network, { ...CROWD, hosts: hosts.map(({ url }) => url) })
    for (const host of hosts) {
      const times = []
      host.intercept = (url) => {
        if (!url.pathname.endsWith('.getRepo')) times.push(performance.now())
        this.hasReachedLimit ||= times.at(-1) - times.at(-limit.requests) < WINDOW_MS
        return this.answer(url)
      }
    }
  }

  /** Runs a fault that leaves the limiter with a wrong count. 429s are excused until the hosts' windows have ended. */
  async excusing429s(fault) {
    const change = (by) => {
      this.unexplained429s()
      this.excuses += by
    }
    change(1)
    await fault().finally(() => setTimeout(change, 2 * WINDOW_MS, -1).unref())
  }

  /** How many 429s the hosts have sent while there was no excuse. */
  unexplained429s() {
    const total = this.hosts.reduce((sum, { rejected }) => sum + rejected, 0)
    if (this.excuses === 0) this.unexcused429s += total - this.counted429s
    this.counted429s = total
    return this.unexcused429s
  }

  /** Undefined lets the host answer honestly. */
  private async answer({ pathname, searchParams: query }) {
    if (isAboutStatus({ pathname })) return
    if (!pathname.endsWith('.sync.getRecord')) return { status: 400, body: { error: 'RepoNotFound' } }
    const uri = `at://${query.get('did')}/${query.get('collection')}/${query.get('rkey')}`
    if (!this.crowd.past.some((commit) => commit.uri === uri))
      return { status: 400, body: { error: 'RecordNotFound' } }
    await this.gate.pass(uri)
  }
}
