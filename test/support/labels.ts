import { Labeler, serve } from '@skyweir/sandbox'
import { onTestFinished } from 'vitest'
import { adminOf } from './admin.ts'
import { authoring, community } from './community.ts'
import { createRig } from './rig.ts'
import { until } from './until.ts'

/** A labeler with a server of its own. */
export async function startLabeler(network) {
  const account = network.createAccount()
  const labeler = new Labeler(network, account)
  const server = await serve(network)
  onTestFinished(() => server[Symbol.asyncDispose]())
  return Object.assign(labeler, { origin: server.url, account })
}

/** All that a labeler has said so far is committed. */
export function labelled(rig, labeler, name = labeler.did) {
  return until(`label ${labeler.log.lastSeq} is committed`, async () => {
    const [source] = await rig.query('select committed from source where starts_with(url, $1)', [name])
    const parked = await rig.query('select from unapplied_event where retry_at is not null')
    return source?.committed === labeler.log.lastSeq && parked.length === 0
  })
}

/** A community, and a default labeler that it follows. */
export async function moderated(overrides = {}) {
  const people = await community(overrides)
  const admin = adminOf(people.agent.serviceUrl)
  const labeler = await startLabeler(people.network)
  await admin('PUT', 'labelers', { labeler: labeler.did })
  const settled = () => Promise.all([people.rig.settled(), labelled(people.rig, labeler)])
  return { ...people, admin, labeler, settled }
}

/** Skyweir following one labeler and no relay, on a network whose PDS it can reach. */
export async function labelsAlone(overrides = {}) {
  const rig = await createRig({ RELAY_URL: '', ...overrides })
  const { network } = rig
  const labeler = await startLabeler(network)
  const agent = await rig.api()
  const admin = adminOf(agent.serviceUrl)
  await admin('PUT', 'labelers', { labeler: labeler.did })
  rig.reader()
  rig.worker()
  const captured = () => labelled(rig, labeler).then(rig.fetched)
  return { rig, network, labeler, agent, admin, captured, ...authoring(network), a: network.createAccount() }
}

export const withImages = (...blobs) => ({
  embed: { $type: 'app.bsky.embed.images', images: blobs.map((image) => ({ image, alt: '' })) },
})
