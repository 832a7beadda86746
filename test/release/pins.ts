/** For each release, the SHA-256 of its fixtures and of each of its migrations. None ever changes. */
export const PINS = {
  "2045d53": {
    fixtures: "2fd13cbed022c10e3f46bd0fa473819972754a2c7aa248f6ecfaae2bf3caaaff",
    migrations: {
      catalog: ["96eb78e294e2877c612b349d42554f0412291a979b5046f900f9c0f6c5ea8f9f"],
      coordinator: ["80c3c15c2ca62202570c7c4e9a1b93e6ce16efd269a13563aaed1387fca8bb07"],
      mount: ["bed4ce5df6cc24ad73e364c78d51eff0f956a313dbb0e9127d330c848d6a273f"],
      scratch: ["40bd80c5ee5bfc97ef78cc2a239d27d39a49a39a2c467c53126fa6444168fd64"],
      shard: ["60f20f4c3906fdbfc79cf88d2a8a3ca518c04d8a16345f815a58285337ad6d0d"],
      volume: ["1be26ac430bd9a54f61ab01a84408bd3d56b81362188388cdb077764db41f947"],
    },
  },
};
