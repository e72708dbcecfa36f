import java.util.List;
import org.openapitools.client.ApiClient;
import org.openapitools.client.api.SolvingApi;
import org.openapitools.client.model.ValidateRequest;

public class Call {
    public static void main(String[] arguments) throws Exception {
        var client = new ApiClient();
        client.updateBaseUri(arguments[0]);
        var request = new ValidateRequest()
            .ambiguities(List.of(5.03, -2.96))
            .covariance(List.of(List.of(0.031, 0.024), List.of(0.024, 0.029)));
        var answer = new SolvingApi(client).validate(request);
        var fixed = answer.getAmbiguities();
        System.out.printf("%s %.0f %.0f%n", answer.getAccepted(), fixed.get(0), fixed.get(1));
    }
}
