import { useQuery } from "@tanstack/react-query";
import { useEffect, useState } from "react";
import { Route, Switch } from "wouter";
import { api, reply } from "../api/client";
import { renewSession, signedInUserId } from "../api/session";
import { InvitationPage } from "../entry/InvitationPage";
import { SignInPage } from "../entry/SignInPage";
import { DialogHost } from "../kit/dialogs";
import { Failure, Loaded, Loading } from "../kit/states";
import { useStore } from "../store";
import { UploadPanel } from "../uploads/UploadPanel";
import { WelcomePage } from "../welcome/WelcomePage";
import { Frame } from "./Frame";
import { Pages } from "./Pages";
import { ProfileContext } from "./profile";

export function App() {
  return (
    <Switch>
      <Route path="/invite/:token">{({ token }) => <InvitationPage token={token} />}</Route>
      <Route>
        <Door />
      </Route>
    </Switch>
  );
}

/** Signing in happens in place, so that a link leads where it points afterwards. */
function Door() {
  const userId = useStore(signedInUserId);
  if (userId === undefined) return <Resuming />;
  return userId === null ? <SignInPage /> : <SignedIn key={userId} />;
}

function Resuming() {
  const [error, setError] = useState<Error>();
  useEffect(() => void renewSession().catch(setError), []);
  return error ? <Failure error={error} retry={() => renewSession().catch(setError)} /> : <Loading />;
}

function SignedIn() {
  const profile = useQuery({ queryKey: ["profile"], queryFn: () => reply(api.GET("/api/auth/me")) });
  return (
    <Loaded query={profile}>
      {(profile) => (
        <ProfileContext value={profile}>
          <Switch>
            <Route path="/welcome" component={WelcomePage} />
            <Route>
              <Frame>
                <Pages />
              </Frame>
            </Route>
          </Switch>
          <UploadPanel />
          <DialogHost />
        </ProfileContext>
      )}
    </Loaded>
  );
}
