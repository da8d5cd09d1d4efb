"""The one-minute check of the model in use on today's head. It stores nothing."""

from bci_daemon.calibration import advice
from bci_daemon.calibration.job import Job, Result
from bci_daemon.calibration.scoring import control_score, is_as_usual
from bci_daemon.calibration.sitting import Stage
from bci_daemon.calibration.timetable import trials_in
from bci_daemon.errors import UserError
from bci_daemon.pipeline.decoding.card import Card
from bci_daemon.pipeline.decoding.scoring import Score
from bci_daemon.reasons import Reason
from bci_daemon.text import percent

_PATIENCE_S = 20.0  # for a good signal
_MOST_SPOILED = 2


class Check(Job):
    async def _work(self) -> Result:
        stream, model = await self._stream(), self._daemon.snapshot.model
        if model is None:
            raise UserError("The model has gone", "Choose one, and check again.")
        block, trouble = self.current.blocks[0], None
        async with self._listening(block, stream, None, model.card) as listener:
            sitting, going_s = listener.sitting, self._daemon.clock()
            async for _ in self._until_over(listener):
                trouble = listener.trouble or trouble
                if sitting.stage is not Stage.CHECKING:
                    going_s = self._daemon.clock()
                is_stuck = self._daemon.clock() - going_s > _PATIENCE_S
                if trouble and (is_stuck or sitting.spoiled > _MOST_SPOILED):
                    return self._adjust(trouble) | {"model": model.name}
        if sitting.kept < trials_in(block.segments):
            raise UserError("The check was ended before its last cue", "Run it again.")
        score = control_score([*listener.cues.values()], listener.guesses, model.card)
        return self._judge(score, model.card) | {"model": model.name}

    def _adjust(self, trouble: Reason) -> Result:
        explanation = f"The signal is too poor to judge the model by: {trouble}."
        again = advice.to_check_again(self.plan, trouble.kind.cure)
        return self._result("adjust", "Adjust the headset", explanation, [again])

    def _judge(self, score: Score, card: Card) -> Result:
        _, _, point = card.vote.choose(self._daemon.settings.vote)
        usual_percent, unfit = point.figures.hit_percent or 0.0, self._daemon.snapshot.unfit
        hits = len(score.latencies_s)
        explanation = (
            f"The model hit {hits} of {score.cues} cues, where it hit "
            f"{percent(usual_percent / 100)} in calibration. Unwanted moves: {score.unwanted}."
        )
        figures = {"cues": score.cues, "hits": hits, "unwanted": score.unwanted}
        if not unfit and is_as_usual(score, point):
            return self._result("drive", "Ready to drive", explanation, []) | figures
        cause = (
            f"Whatever a minute shows, {unfit}."
            if unfit
            else "The signal is clean, but the model does not work as it did."
        )
        choices = advice.usual_choices(card.paradigm)
        steps = [advice.to_sit(self.plan, cause, "Calibrate again", choices)]
        if not unfit:
            text = "If the cap sits differently today, put that right first."
            steps.append(advice.to_check_again(self.plan, text))
        return self._result("calibrate", "Calibrate again", explanation, steps) | figures

    def _result(
        self, verdict: str, title: str, explanation: str, steps: list[advice.Advice]
    ) -> Result:
        return {
            "goal": "check",
            "verdict": verdict,
            "title": title,
            "simulated": self.plan.simulated,
            "explanation": [explanation],
            "advice": steps,
        }
