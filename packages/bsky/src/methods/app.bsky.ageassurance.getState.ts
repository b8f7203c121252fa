import type { AppBskyAgeassuranceGetState as Lexicon } from '@atproto/api'
import { hasAgeRules } from '../age-rules.ts'
import { hydrate } from '../hydration/hydrate.ts'
import { basicProfile } from '../views/profile.ts'
import { viewerMethod } from '../xrpc/method.ts'

/** Nobody's age is checked here. Where a region has rules, the client applies them to the age that its user declared. */
export default viewerMethod<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.ageassurance.getState',
  async (place, { ageRules, state, viewer }) => {
    await hydrate(state, { profiles: [viewer.did] })
    return {
      state: { status: 'unknown', access: hasAgeRules(ageRules, place) ? 'unknown' : 'full' },
      metadata: { accountCreatedAt: basicProfile(state, viewer.did)?.createdAt },
    }
  },
)
