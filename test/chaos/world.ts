import { answer, Labeler, Repo, serve, serveWorld } from '@skyweir/sandbox'
import { History } from '../support/history.ts'
import { until } from '../support/until.ts'
import { directoriesOn } from './directories.ts'
import { Gate } from './gate.ts'
import { serveRelay } from './relay.ts'
import { isAboutStatus, STRANGERS_HOSTS, Strangers } from './strangers.ts'

const ACCOUNTS = 40
const TICK_MS = 400
const STEPS_A_TICK = 16
/** A stranger writes once in this many steps. */
const STEPS_A_STRANGER = 4
/** What the strangers write before the index starts. Fetching for it takes their hosts to the rate limit. */
const STRANGERS_BACKLOG = 80
const POST = 'app.bsky.feed.post'

/**
 * The network, and its hosts. A repair would hide a lost event, so half of the regular accounts are on a PDS that
 * gives out no records: what the index has of them can only have come through the stream.
 */
export async function openWorld(seed) {
  await using stack = new AsyncDisposableStack()
  const history = new History(`chaos ${seed}`, ACCOUNTS)
  const { network, traffic } = history
  const { random } = network
  const distant = stack.use(await serveWorld(network, STRANGERS_HOSTS))
  const strangers = new Strangers(network, distant.hosts)
  const secondDirectory = stack.use(await serve(network, { delayMs: STRANGERS_HOSTS.delayMs }))
  const directories = directoriesOn([distant.directory, secondDirectory])
  const pds = Object.assign(stack.use(await serve(network)), { fault: undefined, gate: new Gate() })
  pds.intercept = async (url) => {
    const [{ fault, gate }, honest] = [pds, answer(network, url)]
    const isRepo = url.pathname.endsWith('getRepo')
    if (!Buffer.isBuffer(honest.body)) return honest
    if (isRepo) await gate.pass(url.searchParams.get('did'))
    if (isRepo && fault) fault.repos++
    return fault?.spoil(honest.body) ?? honest
  }
  const closedPds = stack.use(await serve(network))
  closedPds.intercept = (url) =>
    isAboutStatus(url) ? undefined : { status: 400, body: { error: 'RepoNotFound' } }
  const relay = stack.use(await serveRelay(network.log))
  const labeler = new Labeler(network, network.createAccount())
  labeler.origin = stack.use(await serve(network)).url

  for (const [index, account] of traffic.accounts.entries()) {
    account.pds = index % 2 === 0 ? closedPds.url : pds.url
    traffic.editProfile(account)
  }
  const repairable = traffic.accounts.filter((account) => account.pds === pds.url)
  const anActive = (accounts) => {
    const account = random.pick(accounts)
    if (account.status !== null) network.setStatus(account, null)
    return account
  }

  /** Accounts that write only now and during an outage, so that nothing but a sweep can show what they did then. */
  const sleepers = Array.from({ length: 4 }, () => {
    const account = Object.assign(network.createAccount(), { pds: pds.url })
    traffic.editProfile(account)
    return { account, post: network.create(account, POST, { text: 'before the outage' }) }
  })

  const silent = Object.assign(network.createAccount(), { pds: closedPds.url })
  network.setStatus(silent, null)
  for (let step = 0; step < STRANGERS_BACKLOG; step++) strangers.crowd.step()

  /** The URIs of the posts whose label is in force. */
  const labelled = new Set()
  function label() {
    const isUndone = labelled.size > 0 && random.chance(0.3)
    const uri = isUndone
      ? random.pick([...labelled])
      : network.create(anActive(traffic.accounts), POST, { text: 'buy now' }).uri
    labeler.label(uri, 'spam', isUndone ? { neg: true } : {})
    labelled[isUndone ? 'delete' : 'add'](uri)
  }

  function play(steps) {
    for (let step = 0; step < steps; step++) {
      if (step % STEPS_A_STRANGER === 0) strangers.crowd.step()
      if (random.chance(0.02)) label()
      else if (random.chance(0.03)) traffic.sighting(anActive(traffic.accounts))
      else history.play(1)
      // A PDS keeps nothing of an account that is deleted.
      for (const account of traffic.accounts)
        if (account.status === 'deleted' && account.repo.rev)
          account.repo = new Repo(account.did, account.repo.key)
    }
  }

  let timer
  stack.defer(() => clearInterval(timer))
  const lastSeq = () => network.log.lastSeq
  const hasMirror = seed % 2 === 0
  const owned = stack.move()
  return {
    settings: {
      ...distant.settings,
      RELAY_URL: relay.url,
      PLC_URL: directories.urls.join(','),
      PLC_MIRROR: `${hasMirror}`,
      LABELERS: labeler.did,
    },
    hasMirror,
    network,
    relay,
    directories,
    strangers,
    /**
     * An account that the index knows, but that has signed nothing, so that its key can be changed. A commit with a
     * retired key would be refused when the relay repeats it out of sequence.
     */
    silent,
    pds,
    labeler,
    labelled,
    lastSeq,
    play,
    begin() {
      timer = setInterval(play, TICK_MS, STEPS_A_TICK)
    },
    after(events, seq = lastSeq() + events) {
      return until(`${events} more events have been made`, () => lastSeq() >= seq, 120_000, 100)
    },
    /** An account that nobody has heard of makes a post. */
    newcomer() {
      const account = Object.assign(network.createAccount(), { pds: closedPds.url })
      network.create(account, POST, { text: 'hello' })
      return account
    },
    /** A commit that the relay never sends, between two that it does. Returns its seq. */
    skip() {
      const account = anActive(repairable)
      traffic.step(account)
      const { seq } = traffic.step(account)
      relay.skipped.add(seq)
      traffic.step(account)
      return seq
    },
    /** A post, a post's deletion, an account's deletion and a takedown, all of which the relay forgets. */
    outage() {
      const [poster, deleter, leaver, offender] = sleepers
      const seqs = [
        network.create(poster.account, POST, { text: 'during the outage' }),
        network.commit(deleter.account, {
          path: deleter.post.uri.split('/').slice(3).join('/'),
          record: null,
        }),
        network.setStatus(leaver.account, 'deleted'),
        network.setStatus(offender.account, 'takendown'),
      ].map(({ seq }) => seq)
      for (const seq of seqs) for (const set of [relay.skipped, relay.forgotten]) set.add(seq)
    },
    /** The repo of an inactive account cannot be fetched, so those that may be in need of it come back. */
    end() {
      clearInterval(timer)
      for (const account of repairable) if (account.status !== 'deleted') traffic.step(anActive([account]))
    },
    [Symbol.asyncDispose]: () => owned.disposeAsync(),
  }
}
