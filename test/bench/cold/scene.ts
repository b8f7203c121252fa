import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { Crowd, Network, REAL_CROWD, serveWorld } from '@skyweir/sandbox'
import { WebSocket } from 'ws'
import { temporaryFolder } from '../../support/folder.ts'
import { skyweir } from '../../support/process.ts'
import { until } from '../../support/until.ts'
import { AN_HOUR, cpuSeconds, peakMb, percentile } from '../measure.ts'

const SECONDS = 60
const HOSTS = 80
const NAMED_WITHIN_MS = 10_000
/** A post that has not come this long after the last frame counts as not indexed. */
const GRACE_MS = 20_000
const POST = 'app.bsky.feed.post'
const PROFILE = 'app.bsky.actor.profile'

const didOf = (uri) => uri.split('/')[2]

/** A minute of the crowd's frames, made beforehand and held back, and the hosts that serve its past. */
export async function openScene({ rate, delayMs, settings = {} }) {
  const stack = new AsyncDisposableStack()
  const startsAt = Date.now()
  let made = 0
  const network = new Network({ seed: 'cold', clock: () => startsAt + Math.floor((made * 1000) / rate) })
  const world = stack.use(await serveWorld(network, { hosts: HOSTS, delayMs }))
  const crowd = new Crowd(network, { ...REAL_CROWD, hosts: world.hosts.map(({ url }) => url) })
  const commits = []
  for (; made < rate * SECONDS; made++) commits.push(crowd.step())
  network.log.frames.length = crowd.past.length = 0

  const folder = stack.use(temporaryFolder()).path
  let running
  /** What `npm start` runs, with its embedded servers. */
  async function start() {
    const env = { ...world.settings, ...settings, NODE_OPTIONS: process.env.NODE_OPTIONS }
    const started = stack.use(skyweir([], env, folder))
    const url = await started.url()
    const servers = JSON.parse(readFileSync(join(folder, 'data/index/servers.json'), 'utf8'))
    return { url, pid: started.pid, servers, status: async () => (await fetch(`${url}/status`)).json() }
  }
  return {
    rate,
    network,
    world,
    commits,
    start: () => (running ??= start()),
    [Symbol.asyncDispose]: () => stack.disposeAsync(),
  }
}

/** Sends the frames at their pace, to a Skyweir that has seen none before, and times what a subscriber gets. */
export async function playScene({ rate, network, world, commits, start }) {
  const { url, pid, servers, status } = await start()
  const heard = { posts: new Map(), names: new Map(), handles: new Map() }
  const socket = new WebSocket(
    `${url.replace('http', 'ws')}/subscribe?wantedCollections=${POST}&wantedCollections=${PROFILE}`,
  )
  socket.on('message', (data) => {
    const { did, commit, identity } = JSON.parse(data)
    if (commit?.collection === POST) heard.posts.set(`at://${did}/${POST}/${commit.rkey}`, performance.now())
    if (commit?.record?.displayName) heard.names.set(did, performance.now())
    if (identity?.handle === network.accounts.get(did).handle) heard.handles.set(did, performance.now())
  })
  await once(socket, 'open')
  await until('the reader has subscribed', () => network.log.listenerCount('append') > 0)

  let lookups = 0
  const { intercept } = world.directory
  world.directory.intercept = (asked) => {
    lookups += Number(asked.pathname.startsWith('/did'))
    return intercept(asked)
  }
  const readCpu = () => ({
    Node: cpuSeconds(pid, false),
    Postgres: cpuSeconds(servers.postgres.pid, true),
    Redis: cpuSeconds(servers.redis.pid, true),
    'apart from those, the sandbox': cpuSeconds(process.pid, false),
  })
  const before = readCpu()
  const startedAt = performance.now()
  const dueAt = (index) => startedAt + (index * 1000) / rate
  for (let sent = 0; sent < commits.length; await sleep(2)) {
    while (sent < commits.length && dueAt(sent) <= performance.now()) network.log.append(commits[sent++])
  }
  const seconds = (performance.now() - startedAt) / 1000
  const cores = Object.entries(readCpu()).map(([name, used]) => [name, (used - before[name]) / seconds])
  const asked = {
    directory: lookups,
    'handle resolver': world.resolver.requests,
    PDS: world.hosts.reduce((sum, { requests }) => sum + requests, 0),
  }
  const afterMinute = await status()

  const posts = commits.flatMap(({ uri }, index) => (uri.includes(POST) ? { uri, due: dueAt(index) } : []))
  const delayOf = ({ uri, due }) => (heard.posts.get(uri) ?? Infinity) - due
  const namedAfter = ({ uri, due }) =>
    Math.max(heard.names.get(didOf(uri)) ?? Infinity, heard.handles.get(didOf(uri)) ?? Infinity) - due
  const isComplete = () => posts.every((post) => delayOf(post) + namedAfter(post) < Infinity)
  await until('every post and author has come', isComplete, GRACE_MS, 500).catch(() => {})
  socket.terminate()
  const isFetched = async () => (await status()).jobs.records === 0
  await until('nothing is left to fetch', isFetched, AN_HOUR, 500)
  const fetchedSeconds = (performance.now() - startedAt) / 1000 - seconds

  const delays = posts.map(delayOf)
  return {
    authors: new Set(commits.map(({ uri }) => didOf(uri))).size,
    posts: posts.length,
    indexed: delays.filter(Number.isFinite).length,
    median: percentile(delays, 0.5),
    p99: percentile(delays, 0.99),
    named: posts.filter((post) => namedAfter(post) <= NAMED_WITHIN_MS).length / posts.length,
    cores,
    total: cores.slice(0, 3).reduce((sum, [, used]) => sum + used, 0),
    asked,
    rejected: world.hosts.reduce((sum, { rejected }) => sum + rejected, 0),
    status: afterMinute,
    fetchedSeconds,
    peakMb: peakMb(pid),
  }
}
