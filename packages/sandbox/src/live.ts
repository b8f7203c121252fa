import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { Crowd } from './crowd.ts'
import { Labeler } from './labeler.ts'
import { Network } from './network.ts'
import type { SandboxServer } from './server.ts'
import { Traffic } from './traffic.ts'
import { serveWorld } from './world.ts'

const SEED = 'skyweir'
const ACCOUNTS = 100
const STRANGERS = { population: 100_000, online: 2000, oldPosts: 3000 }
const STRANGER_EVERY = 4
const WORLD = { hosts: 8, delayMs: 80 }
const EVENT_MS = 200
const SIGHTING_EVERY = 15
const LABEL_EVERY = 101
const LABELS = ['spam', 'spam', 'rude', 'graphic-media', 'graphic-media', '!takedown']
/** The first start has this much history behind it. */
const HISTORY_EVENTS = 3000
/**
 * The whole network is in memory and is replayed at each start, so it stops making events after about five
 * hours.
 */
const MAX_EVENTS = 100_000
const WINDOW = 20_000

type SandboxSettings = SandboxServer['settings'] & { LABELERS: string }

interface Run {
  start: number
  events: number
  hasStrangers?: boolean
}

/** `sandbox.json`: with the seed, enough to make every frame again. */
interface Saved {
  /** The relay's port. */
  port: number
  /** The ports of the other servers. */
  otherPorts?: number[]
  settings?: SandboxSettings
  /**
   * Each start, and how many events followed it at a steady pace. Runs saved by older versions lack
   * `hasStrangers`.
   */
  runs: Run[]
}

export interface LiveSandbox extends AsyncDisposable {
  settings: SandboxSettings
  /** An account with plenty to show. */
  handle: string
}

function readSaved(folder: string): Saved {
  const file = join(folder, 'sandbox.json')
  return existsSync(file) ? JSON.parse(readFileSync(file, 'utf8')) : { port: 0, runs: [] }
}

/** The settings of the sandbox that last ran in this folder. */
export function savedSandboxSettings(folder: string): Saved['settings'] {
  return readSaved(folder).settings
}

/** Runs the seeded network in real time, going on from where it was last stopped. */
export async function startLiveSandbox(folder: string): Promise<LiveSandbox> {
  mkdirSync(folder, { recursive: true })
  const saved = readSaved(folder)
  if (saved.runs.length === 0)
    saved.runs.push({
      start: Date.now() - HISTORY_EVENTS * EVENT_MS,
      events: HISTORY_EVENTS,
      hasStrangers: true,
    })
  let now = 0
  const network = new Network({ seed: SEED, clock: () => now, window: WINDOW })
  const traffic = new Traffic(network, ACCOUNTS)
  const labeler = new Labeler(network, traffic.accounts.at(-1) ?? network.createAccount())
  const world = await serveWorld(network, { ...WORLD, ports: [saved.port, ...(saved.otherPorts ?? [])] })
  const crowd = new Crowd(network, { ...STRANGERS, hosts: world.hosts.map(({ url }) => url) })
  for (const account of traffic.accounts) account.pds = world.relay.url
  labeler.origin = world.relay.url
  const play = ({ start, events, hasStrangers }: Run, from: number) => {
    for (let event = from; event < events; event++) {
      now = start + event * EVENT_MS
      const newcomer = traffic.accounts[network.log.lastSeq]
      if (newcomer) traffic.editProfile(newcomer)
      else if (event % SIGHTING_EVERY === 0) traffic.sighting()
      else if (event % LABEL_EVERY === 0) labeler.label(traffic.photo(), network.random.pick(LABELS))
      else if (hasStrangers && event % STRANGER_EVERY === 0) crowd.step()
      else traffic.step()
    }
  }
  for (const run of saved.runs) play(run, 0)

  const settings = { ...world.settings, LABELERS: labeler.did }
  const run = { start: Date.now(), events: 0, hasStrangers: true }
  const save = () => {
    const [port = 0, ...otherPorts] = world.ports
    const state: Saved = { port, otherPorts, settings, runs: [...saved.runs, run] }
    writeFileSync(join(folder, 'sandbox.json.new'), JSON.stringify(state))
    renameSync(join(folder, 'sandbox.json.new'), join(folder, 'sandbox.json'))
  }
  save()
  const timer = setInterval(() => {
    const played = run.events
    run.events = Math.min(
      Math.floor((Date.now() - run.start) / EVENT_MS),
      played + MAX_EVENTS - network.log.lastSeq,
    )
    if (run.events <= played) {
      run.events = played
      return
    }
    // Saved first, so that no seq is ever given to two different events.
    save()
    play(run, played)
  }, EVENT_MS)

  return {
    settings,
    handle: traffic.accounts[0]?.handle ?? '',
    async [Symbol.asyncDispose]() {
      clearInterval(timer)
      await world[Symbol.asyncDispose]()
    },
  }
}
