import type { Method } from '../xrpc/method.ts'
import actorGetPreferences from './app.bsky.actor.getPreferences.ts'
import getProfile from './app.bsky.actor.getProfile.ts'
import getProfiles from './app.bsky.actor.getProfiles.ts'
import getSuggestions from './app.bsky.actor.getSuggestions.ts'
import actorPutPreferences from './app.bsky.actor.putPreferences.ts'
import searchActors from './app.bsky.actor.searchActors.ts'
import searchActorsTypeahead from './app.bsky.actor.searchActorsTypeahead.ts'
import ageAssuranceGetConfig from './app.bsky.ageassurance.getConfig.ts'
import ageAssuranceGetState from './app.bsky.ageassurance.getState.ts'
import createBookmark from './app.bsky.bookmark.createBookmark.ts'
import deleteBookmark from './app.bsky.bookmark.deleteBookmark.ts'
import getBookmarks from './app.bsky.bookmark.getBookmarks.ts'
import createDraft from './app.bsky.draft.createDraft.ts'
import deleteDraft from './app.bsky.draft.deleteDraft.ts'
import getDrafts from './app.bsky.draft.getDrafts.ts'
import updateDraft from './app.bsky.draft.updateDraft.ts'
import getActorFeeds from './app.bsky.feed.getActorFeeds.ts'
import getActorLikes from './app.bsky.feed.getActorLikes.ts'
import getAuthorFeed from './app.bsky.feed.getAuthorFeed.ts'
import getFeed from './app.bsky.feed.getFeed.ts'
import getFeedGenerator from './app.bsky.feed.getFeedGenerator.ts'
import getFeedGenerators from './app.bsky.feed.getFeedGenerators.ts'
import getLikes from './app.bsky.feed.getLikes.ts'
import getListFeed from './app.bsky.feed.getListFeed.ts'
import getPosts from './app.bsky.feed.getPosts.ts'
import getPostThread from './app.bsky.feed.getPostThread.ts'
import getQuotes from './app.bsky.feed.getQuotes.ts'
import getRepostedBy from './app.bsky.feed.getRepostedBy.ts'
import getSuggestedFeeds from './app.bsky.feed.getSuggestedFeeds.ts'
import getTimeline from './app.bsky.feed.getTimeline.ts'
import searchPosts from './app.bsky.feed.searchPosts.ts'
import searchPostsV2 from './app.bsky.feed.searchPostsV2.ts'
import getActorStarterPacks from './app.bsky.graph.getActorStarterPacks.ts'
import getBlocks from './app.bsky.graph.getBlocks.ts'
import getFollowers from './app.bsky.graph.getFollowers.ts'
import getFollows from './app.bsky.graph.getFollows.ts'
import getKnownFollowers from './app.bsky.graph.getKnownFollowers.ts'
import getList from './app.bsky.graph.getList.ts'
import getListBlocks from './app.bsky.graph.getListBlocks.ts'
import getListMutes from './app.bsky.graph.getListMutes.ts'
import getLists from './app.bsky.graph.getLists.ts'
import getListsWithMembership from './app.bsky.graph.getListsWithMembership.ts'
import getMutes from './app.bsky.graph.getMutes.ts'
import getRelationships from './app.bsky.graph.getRelationships.ts'
import getStarterPack from './app.bsky.graph.getStarterPack.ts'
import getStarterPacks from './app.bsky.graph.getStarterPacks.ts'
import getStarterPacksWithMembership from './app.bsky.graph.getStarterPacksWithMembership.ts'
import getSuggestedFollowsByActor from './app.bsky.graph.getSuggestedFollowsByActor.ts'
import muteActor from './app.bsky.graph.muteActor.ts'
import muteActorList from './app.bsky.graph.muteActorList.ts'
import muteThread from './app.bsky.graph.muteThread.ts'
import searchStarterPacks from './app.bsky.graph.searchStarterPacks.ts'
import searchStarterPacksV2 from './app.bsky.graph.searchStarterPacksV2.ts'
import unmuteActor from './app.bsky.graph.unmuteActor.ts'
import unmuteActorList from './app.bsky.graph.unmuteActorList.ts'
import unmuteThread from './app.bsky.graph.unmuteThread.ts'
import getServices from './app.bsky.labeler.getServices.ts'
import notificationGetPreferences from './app.bsky.notification.getPreferences.ts'
import getUnreadCount from './app.bsky.notification.getUnreadCount.ts'
import listActivitySubscriptions from './app.bsky.notification.listActivitySubscriptions.ts'
import listNotifications from './app.bsky.notification.listNotifications.ts'
import putActivitySubscription from './app.bsky.notification.putActivitySubscription.ts'
import notificationPutPreferences from './app.bsky.notification.putPreferences.ts'
import putPreferencesV2 from './app.bsky.notification.putPreferencesV2.ts'
import updateSeen from './app.bsky.notification.updateSeen.ts'
import getConfig from './app.bsky.unspecced.getConfig.ts'
import getOnboardingSuggestedStarterPacks from './app.bsky.unspecced.getOnboardingSuggestedStarterPacks.ts'
import getPopularFeedGenerators from './app.bsky.unspecced.getPopularFeedGenerators.ts'
import getPostThreadOtherV2 from './app.bsky.unspecced.getPostThreadOtherV2.ts'
import getPostThreadV2 from './app.bsky.unspecced.getPostThreadV2.ts'
import unspeccedGetSuggestedFeeds from './app.bsky.unspecced.getSuggestedFeeds.ts'
import getSuggestedOnboardingUsers from './app.bsky.unspecced.getSuggestedOnboardingUsers.ts'
import getSuggestedStarterPacks from './app.bsky.unspecced.getSuggestedStarterPacks.ts'
import getSuggestedUsers from './app.bsky.unspecced.getSuggestedUsers.ts'
import getSuggestedUsersForDiscover from './app.bsky.unspecced.getSuggestedUsersForDiscover.ts'
import getSuggestedUsersForExplore from './app.bsky.unspecced.getSuggestedUsersForExplore.ts'
import getSuggestedUsersForSeeMore from './app.bsky.unspecced.getSuggestedUsersForSeeMore.ts'
import getTrendingTopics from './app.bsky.unspecced.getTrendingTopics.ts'
import getTrends from './app.bsky.unspecced.getTrends.ts'
import resolveHandle from './com.atproto.identity.resolveHandle.ts'
import queryLabels from './com.atproto.label.queryLabels.ts'
import describeRepo from './com.atproto.repo.describeRepo.ts'
import getRecord from './com.atproto.repo.getRecord.ts'
import listRecords from './com.atproto.repo.listRecords.ts'

export const BSKY_METHODS: Method[] = [
  actorGetPreferences,
  getProfile,
  getProfiles,
  getSuggestions,
  actorPutPreferences,
  searchActors,
  searchActorsTypeahead,
  ageAssuranceGetConfig,
  ageAssuranceGetState,
  createBookmark,
  deleteBookmark,
  getBookmarks,
  createDraft,
  deleteDraft,
  getDrafts,
  updateDraft,
  getActorFeeds,
  getActorLikes,
  getAuthorFeed,
  getFeed,
  getFeedGenerator,
  getFeedGenerators,
  getLikes,
  getListFeed,
  getPostThread,
  getPosts,
  getQuotes,
  getRepostedBy,
  getSuggestedFeeds,
  getTimeline,
  searchPosts,
  searchPostsV2,
  getActorStarterPacks,
  getBlocks,
  getFollowers,
  getFollows,
  getKnownFollowers,
  getList,
  getListBlocks,
  getListMutes,
  getLists,
  getListsWithMembership,
  getMutes,
  getRelationships,
  getStarterPack,
  getStarterPacks,
  getStarterPacksWithMembership,
  getSuggestedFollowsByActor,
  muteActor,
  muteActorList,
  muteThread,
  searchStarterPacks,
  searchStarterPacksV2,
  unmuteActor,
  unmuteActorList,
  unmuteThread,
  getServices,
  notificationGetPreferences,
  getUnreadCount,
  listActivitySubscriptions,
  listNotifications,
  putActivitySubscription,
  notificationPutPreferences,
  putPreferencesV2,
  updateSeen,
  getConfig,
  getOnboardingSuggestedStarterPacks,
  getPopularFeedGenerators,
  getPostThreadOtherV2,
  getPostThreadV2,
  unspeccedGetSuggestedFeeds,
  getSuggestedOnboardingUsers,
  getSuggestedStarterPacks,
  getSuggestedUsers,
  getSuggestedUsersForDiscover,
  getSuggestedUsersForExplore,
  getSuggestedUsersForSeeMore,
  getTrendingTopics,
  getTrends,
  resolveHandle,
  queryLabels,
  describeRepo,
  getRecord,
  listRecords,
]
