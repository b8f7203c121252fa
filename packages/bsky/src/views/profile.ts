import type { AppBskyActorDefs } from '@atproto/api'
import { isValidUri } from '@atproto/syntax'
import { formatDatetime, parseDatetime } from '@skyweir/protocol'
import { INVALID_HANDLE } from '@skyweir/store'
import type { Actor } from '../hydration/actors.ts'
import type { Known } from '../hydration/details.ts'
import type { State } from '../hydration/state.ts'
import { uriOf } from '../records.ts'
import { accountLabels } from './labels.ts'
import { externalView, imageUrl } from './media.ts'
import { allowsSubscriptions, type Untyped, viewerState } from './viewer.ts'

const SHORTEST_STATUS_MINUTES = 5
const LONGEST_STATUS_MINUTES = 240

type BasicProfile = Untyped<AppBskyActorDefs.ProfileViewBasic>

export function basicProfile(state: State, did: string): BasicProfile | undefined {
  const actor = state.actor(did)
  if (!actor) return undefined
  const record = actor.profile?.record
  const chat = actor.chatDeclaration?.record
  const germ = actor.germDeclaration?.record.messageMe
  const createdAt = parseDatetime(record?.createdAt)
  return {
    did,
    handle: actor.handle ?? INVALID_HANDLE,
    displayName: record?.displayName,
    pronouns: record?.pronouns,
    avatar: record?.avatar && imageUrl(state, 'avatar', did, record.avatar),
    associated: {
      labeler: actor.labeler && true,
      chat: chat?.allowIncoming
        ? { allowIncoming: chat.allowIncoming, allowGroupInvites: chat.allowGroupInvites || undefined }
        : undefined,
      activitySubscription: { allowSubscriptions: allowsSubscriptions(actor) },
      germ:
        germ && isValidUri(germ.messageMeUrl)
          ? { showButtonTo: germ.showButtonTo, messageMeUrl: germ.messageMeUrl }
          : undefined,
    },
    viewer: viewerState(state, actor),
    labels: accountLabels(state, did),
    createdAt: createdAt === undefined ? undefined : formatDatetime(createdAt),
    verification: verification(state, actor),
    status: status(state, actor),
  }
}

export function profile(state: State, did: string): Untyped<AppBskyActorDefs.ProfileView> | undefined {
  const basic = basicProfile(state, did)
  const stored = state.actor(did)?.profile
  return (
    basic && {
      ...basic,
      description: stored?.record.description || undefined,
      indexedAt: stored && formatDatetime(stored.sortAt),
    }
  )
}

/** The profiles of known followers or likers, without those that have a block with the viewer or `subject`. */
export function knownProfiles(state: State, subject: string, { dids }: Known): BasicProfile[] {
  return dids
    .filter((did) => !state.isBlocked(did) && !state.areBlocked(subject, did))
    .flatMap((did) => basicProfile(state, did) ?? [])
}

export function profileWithKnownFollowers(state: State, did: string) {
  const view = profile(state, did)
  const known = state.actor(did)?.details?.known
  if (view?.viewer && known)
    view.viewer.knownFollowers = { count: known.count, followers: knownProfiles(state, did, known) }
  return view
}

/** A verification is valid only while the account keeps the handle and display name that were verified. */
function verification(
  state: State,
  { did, handle, profile, verifications }: Actor,
): AppBskyActorDefs.VerificationState | undefined {
  const isVerifier = state.reading.site.verifiers.includes(did)
  if (!handle || (verifications.length === 0 && !isVerifier)) return undefined
  const views = verifications.map(({ issuer, rkey, record, sortAt }) => ({
    issuer,
    issuerDisplayName: state.actor(issuer)?.profile?.record.displayName,
    issuerHandle: state.actor(issuer)?.handle ?? undefined,
    uri: uriOf(issuer, 'verification', rkey),
    isValid:
      record.handle === handle &&
      record.displayName !== '' &&
      record.displayName === profile?.record.displayName,
    createdAt: formatDatetime(sortAt),
  }))
  const atBest = state.verdicts.get(did)?.isImpersonation ? 'invalid' : 'valid'
  const standing = views.some(({ isValid }) => isValid) ? atBest : 'invalid'
  return {
    verifications: views,
    verifiedStatus: views.length > 0 ? standing : 'none',
    trustedVerifierStatus: isVerifier ? atBest : 'none',
  }
}

function status(state: State, { did, status }: Actor): AppBskyActorDefs.StatusView | undefined {
  if (!status) return undefined
  const { cid, record, sortAt } = status
  const minutes =
    record.durationMinutes &&
    Math.min(Math.max(record.durationMinutes, SHORTEST_STATUS_MINUTES), LONGEST_STATUS_MINUTES)
  const expiresAt = minutes ? sortAt + minutes * 60_000 : undefined
  return {
    uri: uriOf(did, 'status'),
    cid,
    record,
    status: record.status,
    embed:
      record.embed?.$type === 'app.bsky.embed.external' ? externalView(state, did, record.embed) : undefined,
    labels: state.labels(uriOf(did, 'status')),
    ...(expiresAt !== undefined && {
      expiresAt: formatDatetime(expiresAt),
      isActive: expiresAt > Date.now(),
    }),
    isDisabled: did === state.viewer ? state.isTakenDown(uriOf(did, 'status')) : undefined,
  }
}
