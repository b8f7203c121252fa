import { lookup } from 'node:dns'
import type { Resolver } from '@skyweir/identity'
import { type Labeler, listLabelers } from '@skyweir/labels'
import { assertPublic, publicOnly } from '@skyweir/network'
import { isDid, readService, SUBSCRIBE_LABELS } from '@skyweir/protocol'
import { socketName, withCredentials } from '@skyweir/runtime'
import type { Upstream } from './feed.ts'
import { type Endpoint, SequencedUpstream } from './sequenced.ts'
import type { UpstreamContext } from './upstreams.ts'

export interface LabelerContext extends UpstreamContext {
  resolver: Resolver
}

/** What is in force depends on all that a labeler has ever said, so one that is new is read from the start. */
export const LABELER_START = 0

/** The labelers that are followed now, by the address that each was given as. */
export async function labelerUpstreams(context: LabelerContext): Promise<Map<string, () => Upstream>> {
  const { settings, db, log, deadLetter } = context
  const open = (labeler: Labeler) =>
    new SequencedUpstream({ kind: 'labeler', url: labeler.name }, () => locate(context, labeler), {
      url: labeler.address,
      start: LABELER_START,
      stallMs: settings.STALL_TIMEOUT_MS,
      db,
      deadLetter,
      log: log.child({ role: 'reader', source: labeler.name }),
    })
  return new Map((await listLabelers(db)).map((labeler) => [labeler.address, () => open(labeler)]))
}

/** A DID is resolved for each connection, so a labeler that has moved is found again. */
async function locate({ resolver, settings }: LabelerContext, { name, address }: Labeler): Promise<Endpoint> {
  if (!isDid(name)) return { url: withCredentials(name, address) }
  const origin = readService(await resolver.resolveDid(name), '#atproto_labeler', 'AtprotoLabeler')
  if (!origin) throw new Error(`the document of ${name} names no #atproto_labeler service`)
  if (!settings.ALLOW_PRIVATE_HOSTS) assertPublic(new URL(origin))
  return {
    url: new URL(socketName(origin) + SUBSCRIBE_LABELS),
    lookup: settings.ALLOW_PRIVATE_HOSTS ? undefined : publicOnly(lookup),
  }
}
